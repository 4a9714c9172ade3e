# @package _global_
# The yardstick for `memory_suite`: TSDE, told the smallest Markov model of each task.
defaults:
  - override /algorithm: tsde
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      seed: range(0,20)
sweep:
  name: memory_suite_known
  cases:
    - ["env=recall", "env.delay=1", "models.lengths=[2]"]
    - ["env=recall", "env.delay=3", "models.lengths=[4]"]
    - ["env=cue", "models.lengths=[5]"]
    - ["env=tmaze,load_unload,cheese", "models=belief"]
    - ["env=factored", "models=features", "models.subsets=[[0]]"]
