"""A PyPSA network's own units, on one frequency for each synchronous area."""
