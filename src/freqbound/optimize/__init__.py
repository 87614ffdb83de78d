"""A stability constraint inside an optimisation, and the loop that simulates each solution."""
