# Your own model: how much battery and inertia does this made-up island need for each loss?
name: island
model:
  name: own_model.py:model
  parameters:
    energy: {low: 40, high: 200}
    battery: {low: 0, high: 4}
    loss: {low: 1.6, high: 3.5, steer: false}
limits: {nadir_hz: 0.8, rocof_hz_s: 1.0, rocof_window_s: 0.5, steady_state_hz: null}
seeds: {count: 20000}
