name: ucrl2
_target_: oms.agents.UCRL2
delta: 0.05
confidence: ucrl2
radius_scale: 1.0
