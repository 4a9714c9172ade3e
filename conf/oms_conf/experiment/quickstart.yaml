# @package _global_
# A task that needs two observations of memory: three selectors, beside OMS held to the current observation.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      seed: range(0,8)
sweep:
  name: quickstart
  cases:
    - ["algorithm=oms,ucb_ms,posterior_selection"]
    - ["algorithm=oms", "models.lengths=[1]"]
