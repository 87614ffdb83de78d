"""A slow, accurate solution by SciPy, which shares no solver or event code with the engines.

lowering    the model as smooth equations, given the side of every comparison
source      those equations as plain Python
memory      the triggers' timers, held and sampled values, and the rows of long tables
switches    which side each comparison is on, and the triggers
sliding     the motion along jumps that push the state back from both sides
curves      signals as piecewise polynomials, with their roots and peaks
delays      the past of each delayed value
steps       a batch of steps: those that are too long, and its first event
run         one simulation, from event to event
readings    the criteria of its outputs
"""
