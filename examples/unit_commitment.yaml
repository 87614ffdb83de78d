# The frequency model behind unit_commitment.py: a made-up island that loses a 200 MW unit.
name: unit_commitment
model:
  name: ramped_reserve
  parameters:
    # The learned constraint holds each input inside its range, so these span every sensible hour.
    E: {low: 8000, high: 27000}
    R: {low: 200, high: 400}
    demand: {low: 2000, high: 4000, steer: false}
    PL: 200
    Td: 6
    D: 0.005
# RoCoF stays under 0.63 Hz/s in these ranges, and the reserve covers the loss in the end.
limits: {nadir_hz: 0.8, rocof_hz_s: null, steady_state_hz: null}
seeds: {count: 20000}
constraint:
  hidden: [6]  # Each unit costs a binary variable in each of 24 hours.
  steps: 2000
  false_safe_rate: 0.001
  calibration_points: 100000
