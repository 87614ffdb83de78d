"""Pyomo, linopy, PyPSA and HiGHS."""
