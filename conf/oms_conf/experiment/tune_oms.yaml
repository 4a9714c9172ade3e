# @package _global_
# For `oms tune`: OMS's three multipliers on `cue`.
defaults:
  - override /env: cue
hydra:
  sweeper:
    params:
      algorithm.radius_scale: tag(log,interval(0.01,1))
      algorithm.penalty_scale: tag(log,interval(0.0001,1))
      # Below this, wide radii promise so much that every run fails its test at once, and OMS replans at every step.
      algorithm.test_scale: tag(log,interval(0.02,1))
      seed: range(0,5)
models:
  lengths: [0, 1, 2, 3, 4, 5, 6, 7]
sweep:
  name: tune_oms
