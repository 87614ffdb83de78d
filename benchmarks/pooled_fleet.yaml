# The config of learned_schedules.py.
name: fleet
model:
  name: pooled_model.py:model
  nominal_hz: 60
  parameters:
    # Cuts take their scale from these ranges. A learned constraint holds each hour inside them.
    energy: {low: 8000, high: 35000}
    loss: {low: 380, high: 400}
    load: {low: 2800, high: 4800, steer: false}
    online_steam: {low: 0, high: 2500}
    online_cc: {low: 0, high: 3600}
    online_ct: {low: 0, high: 1800}
    room_steam: {low: 0, high: 1500}
    room_cc: {low: 0, high: 1900}
    room_ct: {low: 0, high: 1100}
limits: {nadir_hz: 0.6, rocof_hz_s: 1.0, steady_state_hz: null}
solver: {horizon_s: 30}
seeds: {count: 20000}
constraint:
  form: convex
  hidden: [8]  # With `form: relu`, each unit costs a binary variable in each hour.
  steps: 4000
  false_safe_rate: 0.005  # Every schedule is simulated, so a small offset serves best.
  calibration_points: 30000
