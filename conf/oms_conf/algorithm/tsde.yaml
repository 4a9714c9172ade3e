name: tsde
_target_: oms.agents.TSDE
prior: null
