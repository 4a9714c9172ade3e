"""Hydra's config groups, under a name that no folder of a user's will have."""
