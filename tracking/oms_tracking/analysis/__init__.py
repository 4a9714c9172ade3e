"""Runs read back from the store: groups of seeds, their statistics, and tidy tables."""
