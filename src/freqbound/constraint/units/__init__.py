"""A learner for grids and fleets, whose weights are shared among the units and the trips."""
