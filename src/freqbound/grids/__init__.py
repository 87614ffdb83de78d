"""A power-flow case and its dynamics, turned into a model for each contingency."""
