name: lower_bound
_target_: oms.environments.lower_bound
states: 10
actions: 5
diameter: 40.0
hard_until: 100000
seed: 0
