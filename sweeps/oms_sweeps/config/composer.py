"""Hydra's flags, search path and composition. All use of Hydra's internals is in this file.

Hydra's own multirun composes every job afresh and fails on a key that the default option lacks, so sweeps are
expanded by `expansion` on top of this.
"""

import argparse
import copy
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.hydra import Hydra
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from oms import InputError
from oms_sweeps.config.flags import hide_secrets_in_errors
from oms_sweeps.config.schema import Settings, escaped, unknown
from oms_sweeps.config.yaml_source import UserSource
from oms_tracking.redaction import redact

_PRIMARY = "oms"
_REFERENCE = re.compile(r"\$\{[^:}]*[}$]|\$\{oc\.(select|dict|deprecated)")
_FROM_SURROUNDINGS = re.compile(r"(?<!\\)\$\{(oc\.env|now):[^${}]*\}")
_TEXT_KEYS = ("path", ".name", "tracking.uri", "tracking.experiment")


def argument_parser(command: str) -> argparse.ArgumentParser:
    parser = get_args_parser()
    parser.prog = f"oms {command}"
    hide_secrets_in_errors(parser)
    return parser


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except MissingConfigException as error:
        group, _, option = (error.missing_cfg_file or "").rpartition("/")
        if error.options:
            raise InputError(unknown(f"{group} option", option, error.options)) from None
        raise InputError(str(error).split("\n\n")[0].strip()) from None
    except MissingMandatoryValue as error:
        raise InputError(f"{error.full_key} must be given: add {error.full_key}=VALUE") from None
    except (HydraException, OmegaConfBaseException, ValueError) as error:
        cause = error if isinstance(error, InputError) else error.__cause__ or error.__context__
        message = cause if isinstance(cause, InputError) else " ".join(str(error).split("\n\n")[0].split())
        raise InputError(str(message)) from None


@contextmanager
def _printed_without_secrets() -> Iterator[None]:
    with redirect_stdout(io.StringIO()) as text:
        yield
    print(redact(text.getvalue()), end="")


def resolve(config: DictConfig) -> dict[str, Any]:
    with _explained():
        return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)  # type: ignore[return-value]


def edited(config: DictConfig, overrides: Sequence[Override]) -> DictConfig:
    """A copy with these overrides of values."""
    config = copy.deepcopy(config)
    OmegaConf.set_struct(config, True)
    for override in overrides:
        if not (override.is_add() or override.is_force_add()):
            require_key(config, override.key_or_group)
        with _explained():
            ConfigLoaderImpl._apply_overrides_to_config([override], config)
    return config


def require_key(config: DictConfig, key: str) -> None:
    node: Any = OmegaConf.to_container(config)
    parts = key.split(".")
    for depth, part in enumerate(parts):
        if not isinstance(node, dict):
            return
        if part not in node:
            prefix = "".join(f"{name}." for name in parts[:depth])
            valid = [f"{prefix}{name}" for name in node if name != "_target_"] + ["+experiment"] * (depth == 0)
            owner = f" of {parts[0]}={node['name']}" if depth == 1 and "name" in node else ""
            raise InputError(unknown(f"key{owner}", prefix + part, valid))
        node = node[part]


class Composer:
    """`base`, if given, supplies every section that no override of a group replaces."""

    def __init__(self, flags: argparse.Namespace | None = None, base: DictConfig | None = None) -> None:
        self.flags = flags or argument_parser("run").parse_args([])
        self.base, self.name = base, self.flags.config_name or _PRIMARY
        self.folders = [Path(f).absolute() for f in (self.flags.config_path, self.flags.config_dir) if f is not None]
        search_path = create_config_search_path("pkg://oms_conf")
        SourcesRegistry.instance().register(UserSource)
        for folder in reversed(self.folders):
            if not folder.is_dir():
                raise InputError(f"the config folder {folder} does not exist")
            search_path.prepend("command-line", f"user://{folder}")  # the user's options win over ours
        self.loader = ConfigLoaderImpl(search_path)
        self.hydra = Hydra("oms", self.loader)
        self.parser = OverridesParser.create(self.loader)
        self._composed: dict[tuple[str, ...], DictConfig] = {}
        self._is_group: dict[str, bool] = {}

    def show(self, parser: argparse.ArgumentParser) -> bool:
        """Act on Hydra's flags that print something. Returns whether there was one."""
        flags = self.flags
        flags.overrides = [line for override in self.parse(flags.overrides) for line in self.lines(override)]
        with _explained(), _printed_without_secrets():
            if flags.help:
                fixed = [o.input_line for o in self.parse(flags.overrides) if not o.is_sweep_override()]
                self.hydra.app_help(self.name, parser, argparse.Namespace(**vars(flags) | {"overrides": fixed}))
            elif flags.hydra_help:
                self.hydra.hydra_help(self.name, parser, flags)
            elif flags.cfg:
                self.compose([o for o in self.parse(flags.overrides) if not o.is_sweep_override()])
                self.hydra.show_cfg(self.name, flags.overrides, flags.cfg, flags.package, flags.resolve)
            elif flags.info:
                self.hydra.show_info(flags.info, self.name, flags.overrides)
            elif flags.shell_completion or flags.experimental_rerun:
                raise InputError(
                    "shell completion and --experimental-rerun are not offered; for the latter see oms rerun"
                )
            else:
                return False
        return True

    def parse(self, lines: Sequence[str]) -> list[Override]:
        return [self._parse(line) for line in lines]

    def _parse(self, line: str) -> Override:
        try:
            return self.parser.parse_overrides([line])[0]
        except OverrideParseException as error:
            key, _, value = line.partition("=")
            if key.endswith(_TEXT_KEYS) and value[:1] not in ("", "'", '"'):  # Hydra's grammar would want quotes
                return self._parse(f"{key}={QuotedString(value, Quote.single).with_quotes()}")
            cause = error.message.split("\nSee ")[0].splitlines()[-1]
            advice = "write KEY=VALUE, and put text with special characters in quotes of its own: \"key='a (b)'\""
            raise InputError(f"cannot read the override {error.override!r} ({cause}); {advice}") from None

    def lines(self, override: Override) -> list[str]:
        """The override for Hydra. `models=[a,b]` stands for `models=a +models@extra_models.b=b`."""
        families = None if override.is_sweep_override() else override.value()
        if override.get_key_element() != "models" or not isinstance(families, list):
            return [override.input_line or ""]
        if not families:
            raise InputError("no models were given; name at least one family, such as models=windows")
        return [f"models={families[0]}", *(f"+models@extra_models.{name}={name}" for name in families[1:])]

    def is_group(self, override: Override) -> bool:
        key = override.key_or_group
        if key not in self._is_group:
            self._is_group[key] = self.loader.repository.group_exists(key)
        return self._is_group[key] and (override.is_sweep_override() or not isinstance(override.value(), dict))

    def compose(self, overrides: Sequence[Override]) -> DictConfig:
        """Hydra composes once for each choice of options; values are then set on a copy."""
        chosen = [override for override in overrides if self.is_group(override)]
        values = [o for o in overrides if not self.is_group(o) and not o.is_hydra_override()]
        config = self._with_hydra(chosen)
        return edited(OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"]), values)

    def sweeper(self, overrides: Sequence[Override]) -> tuple[bool, list[Override]]:
        """Whether the config asks for a multirun, and the axes in its `hydra.sweeper.params`."""
        hydra = self._with_hydra([o for o in overrides if self.is_group(o) or o.is_hydra_override()]).hydra
        if any(not hydra[plugin]._target_.startswith("hydra._internal") for plugin in ("launcher", "sweeper")):
            raise InputError("OMS launches and sweeps by itself; drop the hydra/launcher and hydra/sweeper overrides")
        with _explained():
            axes = self.parse([f"{key}={value}" for key, value in (hydra.sweeper.params or {}).items()])
            return hydra.mode == RunMode.MULTIRUN, axes

    def _with_hydra(self, overrides: Sequence[Override]) -> DictConfig:
        lines = tuple(line for override in overrides for line in self.lines(override))
        if lines not in self._composed:
            with _explained():
                config = self.loader.load_configuration(self.name, list(lines), RunMode.RUN, from_shell=True)
                with open_dict(config):
                    self._complete(config, {override.key_or_group for override in overrides if not override.package})
            self._composed[lines] = config
        return self._composed[lines]

    def _complete(self, config: DictConfig, chosen_groups: set[str]) -> None:
        if self.base is not None:
            replaced = chosen_groups | ({"extra_models"} if "models" in chosen_groups else set())
            for key in self.base.keys() - replaced:
                config[key] = OmegaConf.merge(self.base[key], config[key]) if key == "extra_models" else self.base[key]
        if self.name != _PRIMARY:  # a user's primary config need not repeat our defaults
            ours = Settings().model_dump()
            ours["tracking"]["experiment"] = "${oc.env:MLFLOW_EXPERIMENT_NAME,oms}"
            for section, defaults in ours.items():
                config[section] = OmegaConf.merge(defaults, config.get(section) or {})
            for key, default in (("seed", 0), ("horizon", 1_000_000)):
                config.setdefault(key, default)


def with_surroundings_fixed(config: DictConfig) -> Any:
    """As plain data, with what resolvers such as `oc.env` give now. References to other keys stay as they are."""

    def fixed(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: fixed(item) for key, item in value.items()}
        if isinstance(value, list):
            return [fixed(item) for item in value]
        if not isinstance(value, str) or "${" not in value:
            return value
        if not _REFERENCE.search(value):
            return escaped(given(value))
        return _FROM_SURROUNDINGS.sub(lambda call: str(given(call[0])), value)

    def given(text: str) -> Any:
        return resolve(OmegaConf.create({"value": text}))["value"]

    return fixed(OmegaConf.to_container(config))
