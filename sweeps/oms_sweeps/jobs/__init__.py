"""One job: freezing its config with its files, building its objects, and playing it."""
