# Great Britain's half-hourly inertia, in the layout of NESO's file. This copy is a made-up week.
name: great_britain
model:
  name: ramped_reserve
  parameters:
    E: {low: 100000, high: 400000, steer: false}      # MW·s, from the file
    demand: {low: 18000, high: 45000, steer: false}
    R: {low: 1800, high: 3200}                        # response from 2 s to 10 s, MW
    R_fast: {low: 0, high: 600}                       # response within 1 s, MW
    PL: 1800                                          # the largest loss, MW
    delay: 2
    Td: 8
limits: {nadir_hz: 0.8, rocof_hz_s: 0.5, steady_state_hz: null}
seeds:
  file: inertia.csv
  columns:
    E: {column: Outturn Inertia, scale: 1000}         # GVA·s
  absent: draw
