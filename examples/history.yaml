# Start from a table of operating points. This one is a made-up day.
name: history
model:
  name: ramped_reserve
  parameters:
    # With a file, a distribution gives the search its scale and bounds.
    E: {low: 100000, high: 350000}
    R: {low: 1800, high: 4000}
    demand: {low: 20000, high: 45000, steer: false}
limits: {nadir_hz: 0.8, rocof_hz_s: 1.0, steady_state_hz: null}
seeds: {file: history.csv}
