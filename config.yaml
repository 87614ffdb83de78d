# Every key has a default, shown here, so a config needs only what differs.
# docs/configuration.md lists all the keys.

name: default                # outputs go to data/<name>/ and results/<name>/
random_seed: 42

model:
  name: adaptive_inertia     # or reheat, ramped_reserve, two_area, low_inertia, or "my_model.py:model"
  nominal_hz: 50
  # A number is held fixed. {mean, std} is normal, and low and high truncate it.
  # {low, high} alone is uniform. With `steer: false` the search never moves it.
  # When you name another model, replace these parameters with its own.
  parameters:
    dP: -0.12
    M0: 6.0
    D0: 5.0
    r: 0.06
    tau: 10.0
    K11: {mean: 0, std: 50}
    K12: {mean: 0, std: 50}
    K21: {mean: 0, std: 50}
    K22: {mean: 0, std: 50}

limits:                      # null turns one off
  nadir_hz: 0.8
  rocof_hz_s: 1.0
  steady_state_hz: 0.5
  rocof_window_s: 0          # 0 is instantaneous; grid codes often use 0.5
  under_hz: null             # the deepest fall below nominal
  over_hz: null              # the highest rise above it
  time_outside_s: null       # the total time beyond ±band_hz
  band_hz: null

# A point must be stable under each, such as {loss: {dP: -0.12}, surplus: {dP: 0.1}}.
contingencies: {}

solver:
  engine: compiled           # or torch, the slow and independent check
  method: auto               # or rk4 or euler, with a fixed step `dt`
  tolerance: 1.0e-6          # the relative error sought in the criteria
  horizon_s: 20
  verify: true               # solve a row again where its label, values or gradients are in doubt

seeds:
  count: 100000
  file: null                 # your own operating points: CSV, Parquet or a workbook, also packed
  columns: {}                # parameter: a column's name or position, or {column, scale, offset}
  where: {}                  # keep the rows with these values, such as {REGIONID: SA1}
  gaps: refuse               # or skip the rows that lack a value
  absent: refuse             # or draw the parameters that have no column

sampling:
  method: newton             # or paper
  target: both               # a stable and an unstable row; or opposite, stable, unstable
  margin: 0.001              # boundary rows lie within 0.1% of the limit
  max_iterations: 30
  batch_size: null           # seeds in one job; null chooses it from the model's size
  gradients: true            # false leaves the d_… columns out
