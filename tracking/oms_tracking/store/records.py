"""What is stored, as plain data. docs/tracking.md describes format 1. Nothing here imports MLflow."""

import csv
import hashlib
import io
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from oms import InputError, Result
from oms.hosting import corrections
from oms_tracking.store.escaping import spreadsheet_text

FORMAT = 1

KIND = "oms.kind"  # "sweep", "configuration" or "run"
FORMAT_TAG = "oms.format"
SWEEP = "oms.sweep"  # the sweep that made this run
SWEEP_KEY = "oms.sweep_key"
CONFIGURATION = "oms.configuration"
HOLDER = "oms.holder"  # the run whose artifacts hold the manifest and the input files
LONE = "oms.lone"  # on a run that was launched alone, once its own manifest is stored
OWNER = "oms.owner"
PARENT = "mlflow.parentRunId"
DESCRIPTION = "mlflow.note.content"
POLICY = "policy.json"
CORRECTIONS = "corrections"  # among a run's versions: those of oms/corrections.py that changed its results


def require_readable(version: Any, what: str) -> None:
    if str(version) != str(FORMAT):
        raise InputError(f"{what} has format {version}, and this release of OMS reads format {FORMAT}; upgrade OMS")


def digest(value: Any) -> str:
    data = value if isinstance(value, bytes) else json.dumps(_canonical(value), sort_keys=True).encode()
    return hashlib.sha256(data).hexdigest()[:32]


def _canonical(value: Any) -> Any:
    """So that `1`, `1.0` and `1e0` are one setting."""
    if isinstance(value, dict):
        # Below the sections, the order of a mapping can be the order of the models.
        return [[str(key), _canonical(item)] for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def flatten(config: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in config.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat


def as_text(value: Any) -> str:
    """A setting as it would be typed in an override."""
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"), ensure_ascii=False)


@dataclass(frozen=True, eq=False)
class Configuration:
    """Everything but the seed that decides a run's results."""

    config: dict[str, Any]  # resolved: env, models, extra_models, algorithm, horizon; effort unless it is 1
    points: int
    inputs: dict[str, str]  # a path as the config gives it -> the digest of the file
    code: dict[str, str]  # a module's path in the working folder -> the digest of the file
    numerics: int

    @cached_property
    def key(self) -> str:
        sections = {name: _sorted(value) for name, value in sorted(self.config.items())}
        sections["extra_models"] = {name: _sorted(family) for name, family in self.config["extra_models"].items()}
        return digest([sections, self.points, _sorted(self.inputs), _sorted(self.code), self.numerics])

    @property
    def files(self) -> set[str]:
        return {*self.inputs.values(), *self.code.values()}


def _sorted(section: Any) -> Any:
    return dict(sorted(section.items())) if isinstance(section, dict) else section


class Job(NamedTuple):
    configuration: Configuration
    seed: int

    @property
    def key(self) -> tuple[str, int]:
        return self.configuration.key, self.seed


@dataclass
class Manifest:
    """A sweep's jobs, frozen at launch."""

    name: str
    command: str
    entries: list[tuple[Configuration, list[int]]]  # each configuration with its seeds
    settings: dict[str, Any]  # the tracking, ray and sweep sections, for `oms resume`
    fresh: bool = False  # whether only runs made by this sweep count
    tuning: dict[str, Any] | None = None  # the search and its trials so far
    files: list[str] = field(default_factory=list)  # digests of input files beyond those of the entries

    @property
    def jobs(self) -> list[Job]:
        return [Job(configuration, seed) for configuration, seeds in self.entries for seed in seeds]

    @property
    def all_files(self) -> set[str]:
        return set(self.files).union(*(configuration.files for configuration, _ in self.entries))

    def to_json(self) -> str:
        entries = [asdict(configuration) | {"seeds": seeds} for configuration, seeds in self.entries]
        return json.dumps({"format": FORMAT} | vars(self) | {"entries": entries}, ensure_ascii=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Manifest":
        data = json.loads(text)
        require_readable(data.pop("format"), "the sweep's manifest")
        entries = [(entry, entry.pop("seeds")) for entry in data.pop("entries")]
        return cls(entries=[(Configuration(**entry), seeds) for entry, seeds in entries], **data)


@dataclass(frozen=True)
class RunData:
    """A run's results so far. All but `episodes_csv` and `policy_json` go into result.json."""

    t: list[int]
    curves: dict[str, list[float]]
    endings: dict[str, int]
    episodes_stride: int
    gain: float | None
    regret_against: str
    truth: dict[str, Any]
    versions: dict[str, str]
    steps_per_second: float
    episodes_csv: str = ""
    policy_json: str = ""

    @classmethod
    def of(cls, result: Result, truth: dict[str, Any], versions: dict[str, str], speed: float) -> "RunData":
        text = io.StringIO()
        table = csv.writer(text, lineterminator="\n")
        table.writerow(result.episodes)
        columns = [
            map(spreadsheet_text, column.tolist()) if column.dtype.kind == "U" else _blank_if_nan(column.tolist())
            for column in result.episodes.values()
        ]
        table.writerows(zip(*columns, strict=True))
        curves = {name: curve.tolist() for name, curve in result.curves.items()}
        policy = json.dumps(result.policy.as_data(), ensure_ascii=False) if result.policy else ""
        facts = (result.endings, result.episodes_stride, result.gain, result.regret_against)
        return cls(result.t.tolist(), curves, *facts, truth, versions, speed, text.getvalue(), policy)

    def to_json(self) -> str:
        fields = {name: value for name, value in vars(self).items() if name not in ("episodes_csv", "policy_json")}
        return json.dumps({"format": FORMAT} | fields)

    @property
    def files(self) -> dict[str, str]:
        policy = {POLICY: self.policy_json} if self.policy_json else {}
        return {"result.json": self.to_json(), "episodes.csv": self.episodes_csv} | policy

    @classmethod
    def from_json(cls, text: str | bytes) -> "RunData":
        data = json.loads(text)
        require_readable(data.pop("format"), "a run's result")
        return cls(**data)


def explain_corrections(versions: Mapping[str, str]) -> str:
    names = filter(None, versions.get(CORRECTIONS, "").split(","))
    explanations: dict[Any, str] = corrections.EXPLANATIONS
    return "; ".join(f"{name} ({explanations.get(name, 'of a later release')})" for name in names)


def _blank_if_nan(values: list[float]) -> list[float | None]:
    return [value if value == value else None for value in values]
