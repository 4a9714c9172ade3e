# @package _global_
# Regret as |Φ| grows: one Markov model beside ever more random aggregations that are not.
defaults:
  - /models@extra_models.observation: observation
  - override /env: random_mdp
  - override /models: aggregations
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      algorithm: oms,ucb_ms,posterior_selection
      models.count: 1,3,7,15,31,63
      seed: range(0,10)
horizon: 1e7
env:
  actions: 3
models:
  groups: 3
sweep:
  name: many_models
