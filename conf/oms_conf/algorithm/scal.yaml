name: scal
_target_: oms.agents.SCAL
delta: 0.05
span: 10.0
radius_scale: 1.0
