name: load_unload
_target_: oms.environments.load_unload
positions: 5
