name: file
_target_: oms.environments.from_file
path: ???
