name: tiger
_target_: oms.environments.tiger
accuracy: 0.85
