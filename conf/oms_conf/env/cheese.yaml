name: cheese
_target_: oms.environments.cheese
