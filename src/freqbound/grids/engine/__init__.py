"""The time loop for tables of devices, which grids and fleets share.

discrete   relays, jumps and delays, as plain arithmetic on what a step remembers
stepper    the rule that moves one state
stages     a device as the bodies of a few loops
assembly   devices wired together in memory
delays     delay lines
circuit    all that the time loop must know of an assembly
step_size  the longest stable step
ending     what a simulation leaves, and whether it failed
readings   the criteria of a recorded frequency, and how they change with it
time_loop  a simulation, and its forward and reverse gradients
"""
