"""Runs read back from the store, grouped so that a group's runs differ in nothing but the seed."""

import io
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np
from mlflow.entities import RunInfo

from oms import InputError, Policy
from oms.hosting import Floats, Ints
from oms_tracking.redaction import warn
from oms_tracking.store.bulk import Entry
from oms_tracking.store.client import Store
from oms_tracking.store.escaping import from_spreadsheet_text
from oms_tracking.store.labels import describe, distinct, labels, settings_of, varying_keys
from oms_tracking.store.launches import Launches
from oms_tracking.store.records import (
    CONFIGURATION,
    KIND,
    POLICY,
    SEED,
    TABLE,
    Configuration,
    JobKey,
    RunData,
    as_text,
    digest,
    explain_corrections,
)
from oms_tracking.store.sweep import Sweep, job_of

if TYPE_CHECKING:
    import pandas as pd

_SAMPLED_POLICIES = 4


@dataclass(eq=False)
class Group:
    """One configuration. Curves have a row for each finished seed, in the order of `runs`."""

    configuration: Configuration
    runs: dict[int, RunInfo] = field(default_factory=dict)
    failed: set[int] = field(default_factory=set)
    missing: set[int] = field(default_factory=set)
    label: str = ""
    series: str = ""  # the label without what the panel says
    t: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    curves: dict[str, Floats] = field(default_factory=dict)
    speeds: list[float] = field(default_factory=list)
    endings: Counter[str] = field(default_factory=Counter)
    truth: dict[str, Any] = field(default_factory=dict)
    regret_against: str = "nothing"
    gain: float | None = None  # what regret is measured against
    is_thinned: bool = False
    outdated: str = ""  # why some of its runs should be played again

    @cached_property
    def settings(self) -> dict[str, Any]:
        return settings_of(self.configuration)

    @property
    def algorithm(self) -> str:
        return str(self.settings["algorithm.name"])

    def final(self, metric: str) -> Floats:
        return self.curves[metric][:, -1]

    @property
    def slack(self) -> float:
        """How much of the final regret the bracket's width could be."""
        return float(self.final("regret_slack")[0]) if "regret_slack" in self.curves else 0.0

    def read(self, store: Store) -> None:
        listed, self.runs = sorted(self.runs.items()), {}
        numerics, corrected = set(), ""
        for seed, info in listed:
            try:
                data = RunData.from_json(store.read(info, "result.json"))
            except (ValueError, TypeError, KeyError) as error:
                warn(f"left out run {info.run_id}: {error}. Delete it in the UI, and `oms resume` plays it again")
                self.missing.add(seed)
                continue
            row, self.runs[seed] = len(self.runs), info
            numerics.add(data.versions["numerics"])
            corrected = corrected or explain_corrections(data.versions)
            if row == 0:
                self.t, self.truth, self.regret_against = np.array(data.t), data.truth, data.regret_against
                self.gain = data.gain
            for name, curve in data.curves.items():
                if name not in self.curves:
                    self.curves[name] = np.zeros((len(listed), len(curve)))
                self.curves[name][row] = curve
            self.speeds.append(data.steps_per_second)
            self.endings.update(data.endings)
            self.is_thinned |= data.episodes_stride > 1
        self.curves = {name: curve[: len(self.runs)] for name, curve in self.curves.items()}
        if len(numerics) > 1 and corrected:
            self.outdated = f"its older runs lack a correction, so launch the sweep again: {corrected}"


@dataclass
class Panel:
    """The groups that can be compared: one environment, one horizon, one reference for regret."""

    title: str
    groups: list[Group]

    @property
    def against_bound(self) -> bool:
        return self.groups[0].regret_against == "upper_bound"


class Study:
    def __init__(self, store: Store | None, sweeps: Sequence[Sweep], groups: Sequence[Group]) -> None:
        """Jobs that are only planned have no store."""
        self._store, self.sweeps, self.groups = store, sweeps, list(groups)
        for group, label in zip(groups, labels([group.configuration for group in groups]), strict=True):
            group.label = label
            if store:
                group.read(store)

    @property
    def store(self) -> Store:
        assert self._store is not None
        return self._store

    @classmethod
    def of_sweep(cls, sweep: Sweep, configurations: set[str] | None = None) -> "Study":
        groups: dict[str, Group] = {}
        _add(groups, sweep, {}, configurations)
        return cls(sweep.store, [sweep], list(groups.values()))

    @classmethod
    def load(cls, launches: Launches, ids: Sequence[str], where: Mapping[str, Any]) -> "Study":
        """Of these sweeps, configurations or runs; with none, of the latest launch, or of all if there is a filter."""
        groups: dict[str, Group] = {}
        store, sweeps = launches.store, []
        for run in map(store.get, ids):
            sweeps.append(sweep := Sweep.of_run(store, run))
            entry, key = Entry(run.info, run.data.tags), run.data.tags.get(CONFIGURATION)
            itself = {job: [entry]} if (job := job_of(entry)) else None
            if not itself and run.data.tags[KIND] == "run" and not sweep.is_lone:
                raise InputError(f"run {run.info.run_id} has lost its tag {CONFIGURATION} or {SEED}; name its sweep")
            _add(groups, sweep, where, {key} if key else None, itself)
        if not ids:
            candidates = launches.counted(launches.own) if where else [launches.latest()]
            sweeps = [sweep for sweep in candidates if _add(groups, sweep, where)]
        if not groups and where:
            wanted = " ".join(f"{key}={as_text(value)}" for key, value in where.items())
            raise InputError(f"no run matches {wanted!r}; a filter's keys are a run's params, such as env.name")
        return cls(store, sweeps, list(groups.values()))

    @property
    def finished(self) -> list[Group]:
        return [group for group in self.groups if group.runs]

    @cached_property
    def panels(self) -> list[Panel]:
        by_key: dict[str, list[Group]] = {}
        # A group's code includes its agent's. The environment's is among the files that all its groups have.
        shared: dict[str, set[str]] = {}
        for group in self.finished:
            paths = set(group.configuration.code)
            shared.setdefault(group.configuration.config["env"]["_target_"], paths).intersection_update(paths)
        for group in self.finished:
            configuration, env = group.configuration, group.configuration.config["env"]
            files = [name for path, name in configuration.inputs.items() if path in env.values()]
            own_paths = [] if env["_target_"].startswith("oms.") else sorted(shared[env["_target_"]])
            code = [configuration.code[path] for path in own_paths]
            bound = f"{group.gain:.9g}" if group.regret_against == "upper_bound" else group.regret_against
            table = configuration.made_with.get(TABLE)
            key = digest([sorted(env.items()), files, code, table, configuration.config["horizon"], bound])
            by_key.setdefault(key, []).append(group)
        keys = varying_keys([group.settings for group in self.finished])
        panel_keys = [key for key in keys if key.startswith("env.") or key in ("horizon", "effort")]
        titles = [describe(g[0].settings, list(dict.fromkeys(["env.name", *panel_keys]))) for g in by_key.values()]
        for groups in by_key.values():
            names = labels([group.configuration for group in groups], always=["algorithm.name"])
            for group, name in zip(groups, names, strict=True):
                group.series = name
        return [Panel(*panel) for panel in zip(distinct(titles, list(by_key)), by_key.values(), strict=True)]

    def policy(self, group: Group, seed: int) -> Policy | None:
        """None for a run that was stored without one."""
        if group.configuration.numerics == 1 and not self.store.has(group.runs[seed], POLICY):
            return None
        return Policy.from_data(json.loads(self.store.read(group.runs[seed], POLICY)))

    @cached_property
    def sampled_policies(self) -> list[tuple[str, Policy]]:
        """With their titles: of the first seed of the configurations that earn most, each panel's best first."""
        ranked = [sorted(panel.groups, key=lambda g: -g.final("average_reward").mean()) for panel in self.panels]
        groups = [group for rank in zip_longest(*ranked) for group in rank if group][:_SAMPLED_POLICIES]
        policies = [(f"{g.label} seed={min(g.runs)}", self.policy(g, min(g.runs))) for g in groups]
        return [(title, policy) for title, policy in policies if policy]

    def episodes(self, group: Group, seed: int) -> "pd.DataFrame":
        import pandas as pd

        text = io.BytesIO(self.store.read(group.runs[seed], "episodes.csv"))
        return pd.read_csv(text, converters={"model": from_spreadsheet_text})


def _add(
    groups: dict[str, Group],
    sweep: Sweep,
    where: Mapping[str, Any],
    only: set[str] | None = None,
    attempts: dict[JobKey, list[Entry]] | None = None,
) -> bool:
    """Add a sweep's matching jobs, or only these attempts at them. A job that several sweeps share counts once."""
    seed_filter = {"seed": where["seed"]} if "seed" in where else {}
    others = {key: value for key, value in where.items() if key != "seed"}
    chosen = {
        c.key: c
        for c, _ in sweep.manifest.entries
        if (only is None or c.key in only) and _matches(settings_of(c), others)
    }
    attempts = (attempts or sweep.attempts(set(chosen))) if chosen else {}
    attempts = {key: runs for key, runs in attempts.items() if _matches({"seed": key[1]}, seed_filter)}
    for (key, seed), runs in attempts.items():
        group, status = groups.setdefault(key, Group(chosen[key])), runs[0].info.status if runs else "MISSING"
        if status == "FINISHED":
            group.runs.setdefault(seed, runs[0].info)
            group.failed.discard(seed)
            group.missing.discard(seed)
        elif seed not in group.runs and seed not in group.failed | group.missing:
            (group.failed if status == "FAILED" else group.missing).add(seed)
    return bool(attempts)


def _matches(settings: Mapping[str, Any], where: Mapping[str, Any]) -> bool:
    def same(value: Any, wanted: Any) -> bool:
        try:
            return as_text(value) == as_text(wanted) or (not isinstance(value, str) and float(value) == float(wanted))
        except (TypeError, ValueError):
            return False

    return all(key in settings and same(settings[key], wanted) for key, wanted in where.items())
