name: rmax
_target_: oms.agents.RMax
known_after: 100
discount: 0.99
