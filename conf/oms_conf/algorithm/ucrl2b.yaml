name: ucrl2b
_target_: oms.agents.UCRL2B
delta: 0.05
radius_scale: 1.0
