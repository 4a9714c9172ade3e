"""The `oms` command: Hydra turns overrides into jobs, Ray plays them, and one writer stores them."""
