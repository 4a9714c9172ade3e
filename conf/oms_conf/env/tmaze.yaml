name: tmaze
_target_: oms.environments.tmaze
length: 2
