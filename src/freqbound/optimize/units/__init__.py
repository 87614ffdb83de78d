"""Cuts for a fleet or a grid, in which every unit has its own status, output and headroom."""
