name: oams
_target_: oms.agents.OAMS
delta: 0.05
counts: all
first_error: 0.001
radius_scale: 1.0
penalty_scale: 1.0
test_scale: 1.0
