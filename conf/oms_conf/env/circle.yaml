name: circle
_target_: oms.environments.Circle
