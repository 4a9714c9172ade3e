name: phi_mdp
_target_: oms.agents.PhiMDP
delta: 0.05
reward_context: transition
confidence: ucrl2
radius_scale: 1.0
