"""A second solver for grids and fleets, in NumPy and SciPy, to check the simulator with.

It shares the parsed case and the devices' traced equations with the simulator, and nothing else.
Where that takes fixed explicit steps and iterates on the network, this one takes adaptive implicit
steps on one system of differential and algebraic equations, and stops at each event.
"""
