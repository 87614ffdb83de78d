# The fleet behind fleet.py: every unit has its own inertia, governor and headroom, and any can trip.
# The governors are made up. Each unit's inertia is in the network's column H.
name: fleet
model:
  nominal_hz: 60
  fleet:
    load_damping: 1
    carriers:
      steam: {block: TGOV1, R: 0.05, T1: 0.3, T2: 2.4, T3: 8, deadband_hz: 0.036}
      cc: {block: TGOV1, R: 0.05, T1: 0.5, T2: 6, T3: 10, deadband_hz: 0.036}
      ct: {block: TGOV1, R: 0.04, T1: 0.4, T2: 0, T3: 1, deadband_hz: 0.036}
      nuclear: {}
      wind: {trips: false}
      solar: {trips: false}
      hydro: {trips: false}
contingencies: {n_1: {trip: all}}
limits: {nadir_hz: 0.8, rocof_hz_s: 1.0, steady_state_hz: null}
solver: {horizon_s: 30}
