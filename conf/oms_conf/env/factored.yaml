name: factored
_target_: oms.environments.factored
length: 4
noise: 2
clocks: [3]
