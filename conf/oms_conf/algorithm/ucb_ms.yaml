name: ucb_ms
_target_: oms.agents.UCBMS
delta: 0.05
diameter: 1.0
radius_scale: 1.0
test_scale: 1.0
