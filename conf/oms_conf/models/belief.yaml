name: belief
_target_: oms.models.belief
