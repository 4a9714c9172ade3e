name: random
_target_: oms.agents.Random
