"""Relays and frequency dependence of loads."""
