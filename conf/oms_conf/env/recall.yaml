name: recall
_target_: oms.environments.recall
delay: 1
high: 0.9
low: 0.1
