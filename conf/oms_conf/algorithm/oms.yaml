name: oms
_target_: oms.agents.OMS
delta: 0.05
counts: all
confidence: oms
radius_scale: 1.0
penalty_scale: 1.0
test_scale: 1.0
