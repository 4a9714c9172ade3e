# @package _global_
# The √T rate: each horizon has its own hardest MDP, with the better action in another place for each seed.
defaults:
  - override /env: lower_bound
  - override /models: observation
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      algorithm: oms,ucrl2
      horizon: 1e6,1e8,1e10,1e12,1e14
      seed: range(0,4)
engine: leap
env:
  actions: 10
  hard_until: ${horizon}
  seed: ${seed}
sweep:
  name: worst_case
