name: file
_target_: oms.environments.from_file
path: ???
layout: null # the axes of dense arrays: sas, or pymdptoolbox's ass; null goes by their shape
tolerance: 1.0e-5 # how far a row of probabilities may be from summing to 1
restart: false # true: every action in an absorbing state leads to a fresh start
