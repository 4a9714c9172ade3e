name: tsde
_target_: oms.agents.TSDE
prior: null # null is 1/S
