name: blb
_target_: oms.agents.BLB
delta: 0.05
diameter: null
bound_scale: 1.0
radius_scale: 1.0
