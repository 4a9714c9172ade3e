name: scal
_target_: oms.agents.SCAL
delta: 0.05
span: 10.0 # a bound on the optimal bias span, for rewards in [0, 1]
radius_scale: 1.0
