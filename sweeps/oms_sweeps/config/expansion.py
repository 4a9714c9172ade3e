"""From overrides in Hydra's sweep grammar to configs and seeds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product
from math import prod
from typing import Any

from hydra.core.override_parser.types import Override
from omegaconf import DictConfig, OmegaConf
from pydantic import TypeAdapter, ValidationError

from oms import InputError
from oms.hosting import limits
from oms_sweeps.config.composer import Composer, resolve
from oms_sweeps.config.schema import OPERATIONAL, Seed, Settings, settings_of
from oms_tracking.redaction import redact

MAX_JOBS = 100_000
MAX_CONFIGURATIONS = 10_000
_SEEDS = TypeAdapter(list[Seed])

_Axis = list[list[Override]]  # its points, each a list of overrides


@dataclass
class Request:
    """What was asked for on the command line and in the config."""

    composer: Composer
    settings: Settings
    is_sweep: bool
    cases: list[list[Override]]  # the overrides of each case, which may themselves sweep

    @classmethod
    def of(cls, composer: Composer, lines: Sequence[str], *, is_sweep: bool) -> "Request":
        given = composer.parse(lines)
        fixed = [override for override in given if not override.is_sweep_override()]
        wants_sweep, preset = composer.sweeper(fixed)
        operational = [override for override in given if is_operational(override)]
        for override in [*operational, *filter(is_operational, preset)]:
            if override.is_sweep_override():
                raise InputError(f"{override.key_or_group} cannot be swept: it holds for the whole sweep")
        config = composer.compose([*filter(composer.is_group, fixed), *operational])
        settings = settings_of(
            {name: resolve(config[name]) for name in OPERATIONAL if OmegaConf.is_dict(config.get(name))}
        )
        is_sweep = is_sweep or wants_sweep or bool(settings.sweep.cases)
        for override in [] if is_sweep else given:
            if override.is_sweep_override():
                raise InputError(f"{override.input_line} is a sweep, which needs -m; for a list write KEY=[A,B]")
        cases = [
            _merged(preset if is_sweep else [], composer.parse(case), given) for case in settings.sweep.cases or [[]]
        ]
        return cls(composer, settings, is_sweep, cases)

    def configs(self, cases: list[list[Override]] | None = None) -> Iterator[tuple[DictConfig, list[int]]]:
        """Each config, unresolved, with its seeds."""
        shapes = [self._axes(case) for case in cases or self.cases]
        sizes = [(prod(map(len, axes)), len(seeds or [0])) for axes, seeds in shapes]
        limits.check("jobs in one sweep", sum(configs * seeds for configs, seeds in sizes), MAX_JOBS)
        limits.check("configurations in one sweep", sum(configs for configs, _ in sizes), MAX_CONFIGURATIONS)
        for axes, seeds in shapes:
            for points in product(*axes):
                config = self.composer.compose([override for point in points for override in point])
                yield config, seeds or _checked_seeds([resolve(config).get("seed")])

    def _axes(self, overrides: list[Override]) -> tuple[list[_Axis], list[int] | None]:
        """The seed is kept apart, so that a config is composed once for all its seeds."""
        paired, seeds, axes = self.settings.sweep.paired, None, {}
        for override in overrides:
            key = override.get_key_element().lstrip("+")
            if override.is_interval_sweep():
                raise InputError(f"{override.input_line} has no end of values; use range(), or search it with oms tune")
            if key == "seed" and override.is_sweep_override() and not any(key in keys for keys in paired):
                seeds = _checked_seeds(_bounded(override, override.sweep_iterator()))
            else:
                axes[key] = [[point] for point in self._points(override)]
        for keys in paired:
            if not keys or not set(keys) <= set(axes) or len(set(keys)) < len(keys):
                raise InputError(f"sweep.paired lists {keys}, but each key must be swept and be paired only once")
            sizes = {key: len(axes[key]) for key in keys}
            if len(set(sizes.values())) > 1:
                raise InputError(f"paired keys need the same number of values, and have {sizes}")
            together = zip(axes[keys[0]], *(axes.pop(key) for key in keys[1:]), strict=True)
            axes[keys[0]] = [[override for point in points for override in point] for points in together]
        return list(axes.values()), seeds

    def _points(self, override: Override) -> list[Override]:
        if not override.is_sweep_override():
            return [override]
        values = _bounded(override, override.sweep_string_iterator(), MAX_CONFIGURATIONS)
        points = self.composer.parse([f"{override.get_key_element()}={value}" for value in values])
        for point in points if override.key_or_group == "experiment" else []:
            if any(self.composer.sweeper([point])):
                raise InputError(f"{point.input_line} is a sweep of its own; run such experiments one at a time")
        return points


def _bounded(override: Override, values: Iterator[Any], limit: int = MAX_JOBS) -> list[Any]:
    listed = list(islice(values, limit + 1))
    limits.check(f"values in {redact(override.input_line or ''):.60}", len(listed), limit)
    if not listed:
        raise InputError(f"{override.input_line} has no values")
    return listed


def _checked_seeds(values: list[Any]) -> list[int]:
    try:
        return list(dict.fromkeys(_SEEDS.validate_python(values)))
    except ValidationError as error:
        raise InputError(
            f"seed={error.errors()[0]['input']!r} is not valid: it must be a whole number from 0"
        ) from None


def is_operational(override: Override) -> bool:
    """Whether it changes only how jobs are carried out, and not which jobs they are."""
    return override.key_or_group.split(".")[0] in OPERATIONAL and override.key_or_group != "tracking.points"


def _merged(*layers: Sequence[Override]) -> list[Override]:
    """A later override of a key replaces an earlier one."""
    return list({override.get_key_element(): override for layer in layers for override in layer}.values())
