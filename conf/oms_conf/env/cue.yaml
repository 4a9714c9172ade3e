name: cue
_target_: oms.environments.cue
length: 3
