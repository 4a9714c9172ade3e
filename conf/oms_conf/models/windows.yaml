name: windows
_target_: oms.models.windows
lengths: [0, 1, 2, 3]
actions: false
rewards: false
