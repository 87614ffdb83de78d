# How much inertia and battery keep a small system clear of load shedding, which starts at 1 Hz?
# A RoCoF relay trips more generation when the fall is fast, so part of the boundary is a cliff.
name: low_inertia
model:
  name: low_inertia
  parameters:
    energy: {low: 10000, high: 35000}
    battery: {low: 0, high: 400}
    loss: {low: 250, high: 550, steer: false}
limits: {nadir_hz: 0.8, rocof_hz_s: 1.0, rocof_window_s: 0.5, steady_state_hz: null}
solver: {horizon_s: 30}
seeds: {count: 10000}
