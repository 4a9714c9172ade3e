name: gymnasium
_target_: oms.environments.from_gymnasium
id: ???
kwargs: null
reward_range: null
optimal_gain: null
seed: 0
