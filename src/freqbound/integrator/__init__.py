"""The ODE loop: step control, error estimates, dense output and peaks."""
