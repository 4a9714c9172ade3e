"""Names for configurations that show only what varies among them."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from oms_tracking.store.records import Configuration, as_text, flatten

_SECTIONS = ("algorithm", "env", "models", "extra_models", "horizon", "effort")


def settings_of(configuration: Configuration) -> dict[str, Any]:
    flat = flatten({section: configuration.config[section] for section in _SECTIONS if section in configuration.config})
    return {key: value for key, value in flat.items() if not key.endswith("_target_")}


def varying_keys(settings: Sequence[dict[str, Any]]) -> list[str]:
    """A setting of an option varies only if it differs between two uses of that same option."""
    values: dict[tuple[str, Any], set[str]] = defaultdict(set)
    for key in dict.fromkeys(key for flat in settings for key in flat):
        parts = key.split(".")
        name = ".".join([*parts[: 2 if parts[0] == "extra_models" else 1], "name"])
        for flat in settings:
            values[key, None if key == name else flat.get(name)].add(as_text(flat.get(key)))
    return list(dict.fromkeys(key for (key, _), seen in values.items() if len(seen) > 1))


def describe(flat: dict[str, Any], keys: Sequence[str]) -> str:
    """Options by their name, and other settings as key=value, section by section."""
    words = []
    for key in sorted(keys, key=lambda key: (_SECTIONS.index(key.split(".")[0]), not key.endswith(".name"))):
        if key in flat:
            value = f"{flat[key]:.4g}" if isinstance(flat[key], float) else as_text(flat[key])
            words.append(value if key.endswith(".name") else f"{_short(key, keys)}={value}")
    return " ".join(words)


def _short(key: str, keys: Sequence[str]) -> str:
    """Without its section, unless it could then be taken for another key or for the run's own seed."""
    tail = key.split(".", 1)[-1]
    return key if tail == "seed" or sum(other.split(".", 1)[-1] == tail for other in keys) > 1 else tail


def labels(configurations: Sequence[Configuration], always: Sequence[str] = ()) -> list[str]:
    """One distinct label for each configuration."""
    settings = [settings_of(configuration) for configuration in configurations]
    keys = list(dict.fromkeys([*always, *varying_keys(settings)]))
    # Models are often chosen to suit the environment, and then say nothing that its name does not.
    without_models = [key for key in keys if key.split(".")[0] not in ("models", "extra_models")]
    if len({describe(flat, without_models) for flat in settings}) == len(settings):
        keys = without_models
    names = [describe(flat, keys) or describe(flat, ["algorithm.name", "env.name"]) for flat in settings]
    return distinct(names, [configuration.key for configuration in configurations])


def distinct(names: list[str], keys: list[str]) -> list[str]:
    """Names can coincide when only a file, the user's code or a late digit differs."""
    counts = Counter(names)
    return [name if counts[name] == 1 else f"{name} #{key[:6]}" for name, key in zip(names, keys, strict=True)]
