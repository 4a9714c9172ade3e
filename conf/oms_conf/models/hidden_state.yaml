name: hidden_state
_target_: oms.models.hidden_state
