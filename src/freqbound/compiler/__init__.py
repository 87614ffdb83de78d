"""The small language that solvers are written in, and the engines that run it."""
