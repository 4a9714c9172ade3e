name: observation
_target_: oms.models.observation
