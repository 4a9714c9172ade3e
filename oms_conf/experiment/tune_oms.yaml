# @package _global_
# For `oms tune`: OMS's three multipliers on `cue`.
defaults:
  - override /env: cue
hydra:
  sweeper:
    params:
      algorithm.radius_scale: tag(log,interval(0.01,1))
      algorithm.penalty_scale: tag(log,interval(0.0001,1))
      algorithm.test_scale: tag(log,interval(0.001,1))
      seed: range(0,5)
models:
  lengths: [0, 1, 2, 3, 4, 5, 6, 7]
sweep:
  name: tune_oms
