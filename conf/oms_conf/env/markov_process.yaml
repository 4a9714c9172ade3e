name: markov_process
_target_: oms.environments.markov_process
order: 2
observations: 2
actions: 2
seed: 0
