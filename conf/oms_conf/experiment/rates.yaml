# @package _global_
# OMS against its predecessors, for as long as their rates need to show.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      algorithm: oms,blb,iblb
      seed: range(0,8)
engine: leap
horizon: 1e15
sweep:
  name: rates
  cases:
    - ["env=recall"]
    - ["env=recall", "algorithm=blb", "algorithm.bound_scale=0.001"]
    - ["env=cue", "models.lengths=[0,1,2,3,4,5,6,7]"]
    - ["env=factored", "models=features", "models.subsets=[[0],[1,2],[1,3]]"]
