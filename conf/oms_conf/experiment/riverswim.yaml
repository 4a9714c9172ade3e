# @package _global_
# The single-model learners on RiverSwim.
defaults:
  - override /env: riverswim
  - override /models: observation
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      algorithm: oms,ucrl2,ucrl2b,ucrl3,kl_ucrl,scal,tsde,rmax,random,optimal
      seed: range(0,20)
sweep:
  name: riverswim
