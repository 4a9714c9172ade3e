name: posterior_selection
_target_: oms.agents.PosteriorSelection
prior_weight: 1.0
growth: 0.02
doubt: 15.0
