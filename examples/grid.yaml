# A made-up island of 31 buses and 15 units, from its PSS/E files, with a battery added.
# For your own case, give the paths of its files, after a look at `freqbound inspect RAW DYR`.
name: grid
model:
  grid:
    raw: island.raw
    dyr: island.dyr
    resources:
      battery: {bus: 8, full_hz: 0.3}
  parameters:
    inertia_scale: {low: 0.5, high: 1.5}
    load_scale: {low: 0.85, high: 1.05, steer: false}
    battery_rating: {low: 0, high: 300}      # MW
    battery_inertia: {low: 0, high: 200}     # MW for each Hz/s
contingencies:
  nuclear: {trip: {bus: 106}}
limits: {nadir_hz: 0.3, rocof_hz_s: 0.4, rocof_window_s: 0.5, steady_state_hz: null}
seeds: {count: 500}
