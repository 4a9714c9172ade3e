name: all_windows
_target_: oms.models.all_windows
