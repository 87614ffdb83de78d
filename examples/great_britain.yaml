# Great Britain's half-hourly inertia, in the layout of NESO's file. This copy is a made-up week.
name: great_britain
model:
  name: ramped_reserve
  parameters:
    E: {low: 100000, high: 400000, steer: false}      # MW·s, from the file
    PL: {low: 1000, high: 1800, steer: false}         # the largest loss, MW
    demand: {low: 18000, high: 45000, steer: false}
    R: {low: 1000, high: 3000}                        # response within 10 s, MW
    R_fast: {low: 0, high: 1200}                      # response within 1 s, MW
limits: {nadir_hz: 0.8, rocof_hz_s: 0.5, steady_state_hz: null}
seeds:
  file: inertia.csv
  columns:
    E: {column: Outturn Inertia, scale: 1000}         # GVA·s
  absent: draw
