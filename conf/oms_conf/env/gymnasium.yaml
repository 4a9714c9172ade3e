name: gymnasium
_target_: oms.environments.from_gymnasium
id: ???
kwargs: null # for gymnasium.make, such as {is_slippery:false}
reward_range: null
optimal_gain: null
seed: 0 # decides whatever is drawn at random when the environment is made
