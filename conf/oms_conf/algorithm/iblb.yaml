name: iblb
_target_: oms.agents.IBLB
delta: 0.05
exploration_scale: 1.0
bound_scale: 1.0
radius_scale: 1.0
