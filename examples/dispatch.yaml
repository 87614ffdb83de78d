# Dispatches of a made-up island of 15 units, each walked to the nearest that is just secure.
# The report says which trips bind, which units matter, and where a battery does most good.
name: dispatch
model:
  grid:
    raw: island.raw
    dyr: island.dyr
    dispatch: all               # each unit's output and commitment, and the load
contingencies:
  worst: {trip: {largest: 3}}   # each point's own three largest infeeds, in turn
limits: {nadir_hz: 0.8, rocof_hz_s: 1.0, steady_state_hz: null, rocof_window_s: 0.5}
seeds: {count: 500}
