# Many parameters: five stations and a battery, with 24 sampled.
name: stations
model:
  name: stations.py:model
  parameters:
    loss: {low: 400, high: 560}
    damping: {low: 60, high: 140}
    battery: {low: 20, high: 220}
    battery_gain: {low: 100, high: 500}
    coal_energy: {low: 1000, high: 5000}
    coal_gain: {low: 50, high: 450}
    coal_lag: {low: 0.3, high: 2}
    coal_headroom: {low: 20, high: 280}
    nuclear_energy: {low: 1000, high: 5000}
    nuclear_gain: {low: 50, high: 450}
    nuclear_lag: {low: 0.3, high: 2}
    nuclear_headroom: {low: 20, high: 280}
    ccgt_energy: {low: 1000, high: 5000}
    ccgt_gain: {low: 50, high: 450}
    ccgt_lag: {low: 0.3, high: 2}
    ccgt_headroom: {low: 20, high: 280}
    peaker_energy: {low: 1000, high: 5000}
    peaker_gain: {low: 50, high: 450}
    peaker_lag: {low: 0.3, high: 2}
    peaker_headroom: {low: 20, high: 280}
    hydro_energy: {low: 1000, high: 5000}
    hydro_gain: {low: 50, high: 450}
    hydro_lag: {low: 2, high: 8}
    hydro_headroom: {low: 20, high: 280}
limits: {nadir_hz: 0.9, rocof_hz_s: 1.0, steady_state_hz: 0.5}
solver: {horizon_s: 30}
seeds: {count: 10000}
