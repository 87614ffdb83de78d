# A reheat unit with a governor deadband and limited headroom, under a 500 ms RoCoF grid code.
name: reheat
model:
  name: reheat
  parameters:
    H: {low: 2, high: 9}
    D: {low: 0.5, high: 2, steer: false}
    R: {low: 0.03, high: 0.08}
    FH: {low: 0.2, high: 0.4}
    headroom: {low: 0.1, high: 0.5}
    deadband: 0.015
limits: {nadir_hz: 0.8, rocof_hz_s: 0.75, rocof_window_s: 0.5, steady_state_hz: 0.5}
contingencies:
  loss_of_generation: {dP: -0.12}
  loss_of_load: {dP: 0.1, TR: 12}
solver: {horizon_s: 30}
seeds: {count: 20000}
