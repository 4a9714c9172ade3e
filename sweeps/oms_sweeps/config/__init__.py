"""From Hydra's overrides to checked configs."""
