"""The small language that solvers are written in, and that every engine runs."""
