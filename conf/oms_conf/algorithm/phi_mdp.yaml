name: phi_mdp
_target_: oms.agents.PhiMDP
delta: 0.05
reward_context: transition # or next_state
confidence: ucrl2
radius_scale: 1.0
