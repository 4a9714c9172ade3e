name: grid
_target_: oms.environments.grid
size: 4
