name: random_mdp
_target_: oms.environments.random_mdp
states: 10
actions: 2
successors: 3
seed: 0
