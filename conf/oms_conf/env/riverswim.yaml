name: riverswim
_target_: oms.environments.riverswim
states: 6
up: 0.35 # swimming right from an inner state
down: 0.05
first_up: 0.6
last_down: 0.4
small: 0.005
large: 1.0
pay_on_staying: false # pay large only if the agent stays in the last state
start: [0]
