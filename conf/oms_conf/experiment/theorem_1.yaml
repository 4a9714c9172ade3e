# @package _global_
# OMS's regret beside Theorem 1's bound, far beyond the horizon at which that falls below T.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      seed: range(0,20)
engine: leap
horizon: 1e15
sweep:
  name: theorem_1
  cases:
    - ["env=riverswim", "models=observation"]
    - ["env=recall"]
    - ["env=cue", "models.lengths=[0,1,2,3,4,5,6,7]"]
