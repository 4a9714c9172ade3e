"""Ground truth: which models are Markov, and the best reward that can be earned."""
