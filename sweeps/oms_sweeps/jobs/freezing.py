"""From composed configs to a sweep's frozen, validated jobs."""

from collections.abc import Iterable
from dataclasses import replace

from omegaconf import DictConfig, OmegaConf

from oms_sweeps.config.composer import resolve
from oms_sweeps.config.schema import Config
from oms_sweeps.jobs.building import Builder, forget_problems
from oms_sweeps.jobs.ingredients import made_with
from oms_sweeps.jobs.snapshot import Snapshot
from oms_tracking.store.records import Configuration, flatten

Entries = list[tuple[Configuration, list[int]]]


def freeze(configs: Iterable[tuple[DictConfig, list[int]]], snapshot: Snapshot) -> Entries:
    """A job that is named twice is kept once."""
    if not snapshot.has_built:
        forget_problems()
        snapshot.has_built = True
    entries: dict[str, tuple[Configuration, dict[int, None]]] = {}
    for config, seeds in configs:
        for same_config in [[seed] for seed in seeds] if _refers_to_seed(config) else [seeds]:
            config.seed = same_config[0]
            configuration = snapshot.freeze(Config.of(resolve(config)))
            configuration = replace(configuration, made_with=made_with(configuration, snapshot))
            entries.setdefault(configuration.key, (configuration, {}))[1].update(dict.fromkeys(same_config))
    return [(configuration, list(seeds)) for configuration, seeds in entries.values()]


def validate(entries: Entries, snapshot: Snapshot) -> None:
    """In the order of their problems, so that each is built once."""
    for configuration, _ in sorted(entries, key=lambda entry: str([entry[0].config[key] for key in ("env", "models")])):
        Builder(configuration, snapshot.files).validate()


def _refers_to_seed(config: DictConfig) -> bool:
    """As `env.seed=${seed}` does, which makes every seed a configuration of its own."""
    values = map(str, flatten(OmegaConf.to_container(config)).values())  # type: ignore[arg-type]
    return any("${" in value and "seed" in value for value in values)
