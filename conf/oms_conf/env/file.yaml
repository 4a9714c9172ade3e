name: file
_target_: oms.environments.from_file
path: ???
layout: null
tolerance: 1.0e-5
restart: false
