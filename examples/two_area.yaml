# Two areas joined by a tie line, with a loss of generation in either.
name: two_area
model:
  name: two_area
  parameters:
    H1: {low: 2, high: 8}
    H2: {low: 2, high: 8}
    R1: {low: 0.04, high: 0.1}
    R2: {low: 0.04, high: 0.1}
limits: {nadir_hz: 0.8, rocof_hz_s: 1.25, steady_state_hz: 0.5}
contingencies:
  loss_in_area_1: {dP1: -0.1875, dP2: 0}
  loss_in_area_2: {dP1: 0, dP2: -0.15}
seeds: {count: 20000}
