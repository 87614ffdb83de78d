"""Excitation systems, and the compensator of their voltage."""
