"""From a frozen configuration to the objects that `oms` runs, on the driver and on workers alike."""

import contextlib
import importlib
import inspect
import pkgutil
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from oms import Agent, GroundTruth, InputError, Model, TabularEnvironment
from oms.hosting import (
    Environment,
    Problem,
    check_environment,
    check_run,
    corrections,
    describe,
    describe_in_full,
    seeded,
)
from oms.models import ModelSequence
from oms_sweeps.config.schema import explain, unknown
from oms_sweeps.jobs import reading
from oms_sweeps.jobs.snapshot import is_path_key
from oms_tracking.store.records import Configuration, digest

_CACHED_PROBLEMS = 2
_UNREPEATABLE = (
    "it is another problem each time that it is built, so its runs can be neither averaged nor repeated; "
    "draw from a generator that its function seeds"
)


@dataclass
class _Cached:
    problem: Problem
    corrections_met: set[corrections.Correction]
    files_read: set[str]
    truths: dict[tuple[int, float], dict[str, Any]] = field(default_factory=dict)


_problems: dict[str, _Cached] = {}
_read_on_import: dict[str, set[str]] = {}  # by module, which is imported only once


def forget_problems() -> None:
    """What they were built from may have changed since."""
    _problems.clear()


class Builder:
    def __init__(self, configuration: Configuration, files: Mapping[str, bytes]) -> None:
        self.configuration, self.config, self.files = configuration, configuration.config, files
        # The runs that finish a sweep of numerics 1 must be measured as its others were.
        self.effort = self.config.get("effort", 1) if configuration.numerics > 1 else 0
        self._files_read: set[str] = set()
        self._use_code()

    @property
    def problem(self) -> Problem:
        return self._cached().problem

    @property
    def corrections_met(self) -> set[corrections.Correction]:
        """Those that building the problem and its ground truth has met so far."""
        return self._cached().corrections_met

    @property
    def files_read(self) -> set[str]:
        """The data files that building has opened so far, beyond the stored ones."""
        built = [_problems[self._key].files_read] if self._key in _problems else []
        return {path for path in self._files_read.union(*built) if not path.startswith(str(_scratch()))}

    @property
    def is_unrepeatable(self) -> bool:
        return _UNREPEATABLE in self.problem.env.warnings

    def agent(self) -> Agent:
        agent = self._build("algorithm", self.config["algorithm"])
        if not isinstance(agent, Agent):
            raise InputError(f"algorithm._target_ must give an instance of oms.Agent, not {agent!r:.80}")
        return agent

    def truth(self) -> dict[str, Any]:
        key, cached = self._horizon_and_delta(), self._cached()
        if key not in cached.truths:
            with corrections.recording(cached.corrections_met):
                cached.truths[key] = describe(cached.problem, *key)
        return cached.truths[key]

    def full_truth(self, *, with_policy: bool) -> GroundTruth:
        return describe_in_full(self.problem, *self._horizon_and_delta(), with_policy=with_policy)

    def _horizon_and_delta(self) -> tuple[int, float]:
        delta = getattr(self.agent(), "delta", None)
        return self.config["horizon"], delta if isinstance(delta, float) and 0 < delta < 1 else 0.05

    def validate(self) -> None:
        """Raise what a user can mend in the config. A bug in their code is left for its job to report."""
        try:
            agent, problem = self.agent(), self.problem
            with corrections.recording(self.corrections_met):
                check_run(problem, agent)
        except InputError:
            raise
        except Exception:
            if not self.configuration.code:
                raise

    @cached_property
    def _key(self) -> str:
        sections = [self.config[name] for name in ("env", "models", "extra_models")]
        return digest([sections, self.effort, self.configuration.inputs, self.configuration.code])

    def _cached(self) -> _Cached:
        key = self._key
        if key not in _problems:
            while len(_problems) >= _CACHED_PROBLEMS:
                del _problems[next(iter(_problems))]
            with corrections.recording(met := set[corrections.Correction]()):
                of_agent, self._files_read = self._files_read, set()
                try:
                    _problems[key] = _Cached(self._new_problem(), met, self._files_read)
                finally:
                    self._files_read = self._files_read | of_agent
        return _problems[key]

    def _new_problem(self) -> Problem:
        env = self._environment()
        options = {"models": self.config["models"]} | {
            f"extra_models.{k}": v for k, v in self.config["extra_models"].items()
        }
        families = [self._family(key, option, env) for key, option in options.items()]
        if isinstance(families[0], ModelSequence) and len(families) == 1:
            return Problem(env, families[0], effort=self.effort)
        if any(isinstance(family, ModelSequence) for family in families):
            raise InputError("an unbounded sequence of models cannot be combined with other families")
        models = [m for family in families for m in (family if isinstance(family, list | tuple) else [family])]
        return Problem(env, models, effort=self.effort)

    def _environment(self) -> Environment:
        """The same in every process, or else with a warning."""
        option, notes = self.config["env"], []
        env, is_drawn = self._draw("env", option, seed=0)
        check_environment(env)
        if isinstance(env, TabularEnvironment) and not option["_target_"].startswith("oms."):
            is_drawn = not env.is_same_as(self._draw("env", option, seed=1)[0])
            if is_drawn and not env.is_same_as(self._draw("env", option, seed=0)[0]):
                is_drawn, notes = False, [_UNREPEATABLE]
        if is_drawn:
            corrections.note("drawn")
            notes.append("it is random when built, so every run has the one of a fixed seed")
        if isinstance(env, TabularEnvironment):
            return replace(env, warnings=(*env.warnings, *notes)) if notes else env
        vars(env)["warnings"] = (*env.warnings, *notes)
        return env

    def _family(self, key: str, option: dict[str, Any], env: Environment) -> Any:
        family, is_drawn = self._draw(key, option, env, seed=0)
        if is_drawn:
            corrections.note("drawn")
        return family

    def _draw(self, key: str, option: dict[str, Any], *env: Any, seed: int) -> tuple[Any, bool]:
        """Build an option so that whatever the user's code draws follows the seed. Says whether it drew."""
        with seeded(seed) as draws:
            built = self._build(key, option, *env)
        return built, bool(draws)

    def _build(self, key: str, option: dict[str, Any], *env: Any) -> Any:
        """Call an option's `_target_`. A model family also gets the environment; a Model class does not."""
        name = option["_target_"]
        is_foreign = not name.startswith("oms.") or name.endswith("from_gymnasium")
        if not is_foreign:
            return self._call(key, locate(key, name), option, env)
        with reading.watching(on_import := _read_on_import.setdefault(name.partition(".")[0], set())):
            target = locate(key, name)
        self._files_read |= on_import
        with reading.watching(self._files_read):
            return self._call(key, target, option, env)

    def _call(self, key: str, target: Any, option: dict[str, Any], env: tuple[Any, ...]) -> Any:
        arguments = () if isinstance(target, type) and issubclass(target, Model) else env
        settings = {name: self._value(f"{key}.{name}", value) for name, value in option.items()}
        settings = {name: value for name, value in settings.items() if name not in ("name", "_target_")}
        valid = _check_signature(key, target, arguments, settings)
        try:
            return target(*arguments, **settings)
        except ValidationError as error:
            raise InputError(explain(error, f"{key}.", valid)) from None
        except InputError as error:
            message = str(error)
            for path in self.configuration.inputs:
                message = message.replace(str(self._input_path(path)), path)
            raise InputError(f"{key}={option.get('name', option['_target_'])}: {message}") from None

    def _value(self, key: str, value: Any) -> Any:
        if isinstance(value, dict):
            is_option = "_target_" in value
            return self._build(key, value) if is_option else {k: self._value(f"{key}.{k}", v) for k, v in value.items()}
        if isinstance(value, list):
            return [self._value(f"{key}.{index}", item) for index, item in enumerate(value)]
        if isinstance(value, str) and is_path_key(key.rpartition(".")[2]):
            return str(_write_once(self._input_path(value), self.files[self.configuration.inputs[value]]))
        return value

    def _input_path(self, path: str) -> Path:
        return _scratch() / self.configuration.inputs[path] / Path(path).name

    def _use_code(self) -> None:
        """Put this configuration's copy of the user's code first on the path, in place of any other copy."""
        code, scratch = self.configuration.code, str(_scratch())
        folder = _scratch() / digest(code)
        if not code or sys.path[0] == str(folder):
            return
        for name, module in list(sys.modules.items()):
            places = [
                getattr(module, "__dict__", {}).get("__file__"),
                *getattr(module, "__dict__", {}).get("__path__", ()),
            ]
            if any(str(place).startswith(scratch) for place in places):
                del sys.modules[name]
        _problems.clear()
        for path, name in code.items():
            _write_once(folder / path, self.files[name])
        sys.path[:] = [str(folder), *(entry for entry in sys.path if not entry.startswith(scratch))]
        importlib.invalidate_caches()


def without_scratch_paths(traceback: str, configuration: Configuration) -> str:
    return traceback.replace(f"{_scratch() / digest(configuration.code)}/", "")


@cache
def _scratch_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="oms-inputs-")


def _scratch() -> Path:
    return Path(_scratch_folder().name)


def _write_once(path: Path, data: bytes) -> Path:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    return path


def locate(key: str, name: str) -> Any:
    module, _, attribute = name.replace(":", ".").rpartition(".")
    try:
        with contextlib.nullcontext() if module in sys.modules else seeded(0):  # importing may draw, too
            target = getattr(pkgutil.resolve_name(module), attribute)
    except Exception as error:  # importing runs the user's code, which can raise anything
        advice = "write MODULE.NAME, where MODULE is installed or is a .py file in the working folder"
        raise InputError(f"cannot import {key}._target_={name} ({type(error).__name__}: {error}); {advice}") from None
    if not callable(target):
        raise InputError(f"{key}._target_={name} is neither a class nor a function")
    return target


def _check_signature(key: str, target: Any, arguments: tuple[Any, ...], settings: dict[str, Any]) -> list[str]:
    signature = inspect.signature(target)
    valid = list(signature.parameters)[len(arguments) :]
    try:
        signature.bind_partial(*arguments, **settings)
    except TypeError:
        for name in settings.keys() - set(valid):
            raise InputError(unknown("key", f"{key}.{name}", [f"{key}.{other}" for other in valid])) from None
    try:
        signature.bind(*arguments, **settings)
    except TypeError as error:
        takes = "the environment and its settings" if arguments else "its settings"
        raise InputError(
            f"{key}._target_ is called with {takes}, but: {error}; add one with +{key}.KEY=VALUE"
        ) from None
    return valid
