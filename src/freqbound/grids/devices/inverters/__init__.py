"""Inverter-based plants and their controls."""
