# Kundur's two-area system with a battery, from its PSS/E files. It needs the `grids` extra.
# `andes:` finds a case that comes with ANDES. For your own, give the paths of its files.
name: grid
model:
  grid:
    raw: andes:kundur/kundur.raw
    dyr: andes:kundur/kundur_full.dyr
    loads: power
    resources:
      battery: {bus: 8, full_hz: 0.3}
  parameters:
    inertia_scale: {low: 0.5, high: 1.5}
    battery_rating: {low: 0, high: 150}      # MW
    battery_inertia: {low: 0, high: 200}     # MW for each Hz/s
    step_mw: {low: 50, high: 200, steer: false}
contingencies:
  step: {load_step: {bus: 7, mw: 150}}
limits: {nadir_hz: 0.2, rocof_hz_s: 0.2, rocof_window_s: 0.5, steady_state_hz: null}
seeds: {count: 2000}
