"""Noticing the data files that the user's code opens."""

import os
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

_CODE = (".py", ".pyc", ".so", ".nbi", ".nbc")
_watchers: list[set[str]] = []


@contextmanager
def watching(paths: set[str]) -> Iterator[None]:
    """Adds the absolute paths that are opened for reading. A file that the code has written itself is no input."""
    _install()
    _watchers.append(opened := set[str]())
    try:
        yield
    finally:
        _watchers.pop()
        paths |= {path for path in opened if f"\0{path}" not in opened and _is_data(path)}


@cache
def _install() -> None:
    sys.addaudithook(_hear)


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and _watchers and not isinstance(arguments[0], int):
        is_written = arguments[2] & (os.O_WRONLY | os.O_RDWR)
        _watchers[-1].add("\0" * bool(is_written) + os.path.abspath(os.fsdecode(arguments[0])))


def _is_data(path: str) -> bool:
    """An installed package's own files count with the package."""
    system = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/lib", "/usr/share/", sysconfig.get_path("stdlib") + "/")
    parts = Path(path).parts
    is_installed = any(part in ("site-packages", ".cache") or part.endswith(("-info", "__pycache__")) for part in parts)
    return not (path.startswith(("\0", *system)) or path.endswith(_CODE) or is_installed) and os.path.isfile(path)
