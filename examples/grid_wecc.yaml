# The 29-machine WECC case that comes with ANDES, with a battery, after the trip of 765 MW.
name: grid_wecc
model:
  grid:
    raw: andes:wecc/wecc.raw
    dyr: andes:wecc/wecc_full.dyr
    loads: power
    resources:
      battery: {bus: 7, full_hz: 0.1, inertia: 1000}
  parameters:
    inertia_scale: {low: 0.5, high: 1.5}
    battery_rating: {low: 0, high: 500}      # MW
contingencies:
  unit_102: {trip: {bus: 102, unit: 1}}
limits: {nadir_hz: 0.06, rocof_hz_s: 0.08, rocof_window_s: 0.5, steady_state_hz: null}
seeds: {count: 500}
