# @package _global_
# OMS against its predecessors, for as long as OMS needs to settle on `cue`.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      algorithm: oms,blb,iblb
      seed: range(0,4)
horizon: 1e9
sweep:
  name: oms_vs_blb
  cases:
    - ["env=recall"]
    - ["env=cue", "models.lengths=[0,1,2,3,4,5,6,7]"]
    - ["env=cue", "models.lengths=[0,1,2,3,4,5,6,7]", "algorithm=oms", "horizon=1e10"]
