name: ucrl3
_target_: oms.agents.UCRL3
delta: 0.05
radius_scale: 1.0
