"""The user's input files and code, read once at launch so that they can travel with a job and be stored with it."""

import ast
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from oms import InputError
from oms.hosting import NUMERICS, read_bytes
from oms_sweeps.config.schema import Config
from oms_tracking.store.records import Configuration, digest

_OURS = ("oms", "oms_conf", "oms_sweeps", "oms_tracking")


def is_path_key(key: Any) -> bool:
    return key == "path" or str(key).endswith("_path")


def _items(value: Any) -> Iterator[tuple[Any, Any]]:
    """Every key and value, at any depth."""
    for key, item in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield key, item
        yield from _items(item)


class Snapshot:
    def __init__(self, config_folders: Sequence[Path] = ()) -> None:
        self.config_folders = config_folders
        self.files: dict[str, bytes] = {}  # by digest
        self.inputs: dict[str, str] = {}
        self.code: dict[str, str] = {}
        self._imports: dict[str, list[str]] = {}

    def restore(self, inputs: dict[str, str], code: dict[str, str], files: dict[str, bytes]) -> "Snapshot":
        """Stored files, which win over whatever is on disk now."""
        self.inputs |= inputs
        self.code |= code
        self.files |= files
        return self

    def freeze(self, config: Config) -> Configuration:
        science = config.science()
        items = [(key, value) for key, value in _items(science) if isinstance(value, str)]
        inputs = {path: self._input(path) for key, path in items if is_path_key(key)}
        modules = [value.replace(":", ".") for key, value in items if key == "_target_"]
        modules += [
            value.split(":")[0] for key, value in items if key == "id" and ":" in value
        ]  # Gymnasium's module:Env
        code: dict[str, str] = {}
        for module in modules:  # grows
            for path in self._sources(module):
                if path not in code:
                    code[path] = self.code[path]
                    modules += self._imported_by(path)
        return Configuration(science, config.tracking.points, inputs, code, NUMERICS)

    def _add(self, data: bytes) -> str:
        self.files[name := digest(data)] = data
        return name

    def _input(self, path: str) -> str:
        if path not in self.inputs:
            places = [Path(path).expanduser(), *(folder / path for folder in self.config_folders)]
            self.inputs[path] = self._add(read_bytes(next((place for place in places if place.is_file()), places[0])))
        return self.inputs[path]

    def _sources(self, dotted: str) -> list[str]:
        """The files in the working folder that importing this name runs."""
        parts = dotted.split(".")
        if parts[0] in _OURS or parts[0] in sys.stdlib_module_names or not all(map(str.isidentifier, parts)):
            return []
        stems = ["/".join(parts[:depth]) for depth in range(1, len(parts) + 1)]
        candidates = [path for stem in stems for path in (f"{stem}/__init__.py", f"{stem}.py")]
        for path in candidates:
            if path not in self.code and Path(path).is_file():
                self.code[path] = self._add(read_bytes(Path(path)))
        return [path for path in candidates if path in self.code]

    def _imported_by(self, path: str) -> list[str]:
        if path not in self._imports:
            try:
                tree = ast.parse(self.files[self.code[path]])
            except (SyntaxError, ValueError) as error:
                raise InputError(f"{path}, line {getattr(error, 'lineno', 1)}: {error.args[0]}") from None
            names = []
            for node in ast.walk(tree):
                if isinstance(node, ast.Import):
                    names += [alias.name for alias in node.names]
                elif isinstance(node, ast.ImportFrom):
                    package = [*(path.split("/")[: -node.level] if node.level else []), *filter(None, [node.module])]
                    names += [".".join([*package, alias.name]).removesuffix(".*") for alias in node.names]
            self._imports[path] = names
        return self._imports[path]
