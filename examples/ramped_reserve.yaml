# Stored energy and reserve against the loss of 1,800 MW, at any demand.
name: ramped_reserve
model:
  name: ramped_reserve
  parameters:
    E: {low: 100000, high: 350000}
    R: {low: 1800, high: 4000}
    demand: {low: 20000, high: 45000, steer: false}
    Td: 10
    PL: 1800
    D: 0.005
limits: {nadir_hz: 0.8, rocof_hz_s: 1.0, steady_state_hz: null}
seeds: {count: 20000}
