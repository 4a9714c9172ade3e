# @package _global_
# OMS's regret as |Φ| grows, once it has settled: one Markov model beside random aggregations, new for each seed.
defaults:
  - /models@extra_models.observation: observation
  - override /env: random_mdp
  - override /models: aggregations
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      models.count: 1,3,7,15,31,63,127,255
      seed: range(0,10)
engine: leap
horizon: 1e12
env:
  actions: 3
models:
  groups: 3
  seed: ${seed}
sweep:
  name: settled_models
