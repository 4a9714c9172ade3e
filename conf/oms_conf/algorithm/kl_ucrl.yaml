name: kl_ucrl
_target_: oms.agents.KLUCRL
delta: 0.05
radius_scale: 1.0
