name: optimal
_target_: oms.agents.Optimal
