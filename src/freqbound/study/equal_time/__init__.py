"""The study of a grid or a fleet, in which every method gets the same processor time."""
