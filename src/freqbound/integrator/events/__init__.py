"""Locate events, and carry the state and its sensitivities across them."""
