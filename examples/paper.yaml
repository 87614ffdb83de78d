# The paper's own case: 100 seeds, Euler's method, its fixed-step sampler, and no label check.
name: paper
solver: {method: euler, dt: 0.05, horizon_s: 20, verify: false}
seeds: {count: 100}
sampling: {method: paper, max_iterations: 30}
