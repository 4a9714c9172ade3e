"""Environments read from the user's files."""

import re
from pathlib import Path

from oms.environments.arrays import Layout
from oms.environments.episodes import with_warning_of_an_end
from oms.environments.files.cassandra import read_cassandra
from oms.environments.files.npz import read_npz
from oms.environments.files.transitions_csv import has_header, read_csv
from oms.environments.tabular import SUM_TOLERANCE, TabularEnvironment
from oms.errors import InputError
from oms.helpers.settings import Fraction, checked
from oms.helpers.text import decode, read_bytes

_FORMATS = "OMS reads Cassandra's .pomdp and .mdp, a .csv of transitions, and .npz arrays (also pymdptoolbox's)"
_PREAMBLE = re.compile(r"(?:\s|#[^\n]*+)*+(?:discount|values|states|actions|observations)(?:\s|#[^\n]*+)*+:")


@checked
def from_file(
    path: Path, layout: Layout | None = None, tolerance: Fraction = SUM_TOLERANCE, restart: bool = False
) -> TabularEnvironment:
    """Read a .pomdp or .mdp file, a .csv of transitions, or arrays from an .npz file.

    Args:
        path: the file; docs/environments.md describes the formats.
        layout: the axes of dense arrays: (state, action, next state), or pymdptoolbox's (action, state, next state);
            None goes by their shape.
        tolerance: how far a row of probabilities may be from summing to 1.
        restart: let every action in an absorbing state lead to a fresh start.
    """
    env = _read(path, layout, tolerance, restart)
    return env if restart else with_warning_of_an_end(env)


def _read(path: Path, layout: Layout | None, tolerance: float, restart: bool) -> TabularEnvironment:
    data, suffix = read_bytes(path), path.suffix.lower()
    try:
        if suffix == ".npz":
            return read_npz(data, layout, tolerance, restart=restart)
        is_binary = data.startswith((b"PK\x03\x04", b"\x93NUMPY", b"MATLAB", b"\x89HDF", b"\x80", b"\x1f\x8b"))
        text = "" if is_binary else decode(data)
        if is_binary or not (suffix in (".pomdp", ".mdp") or _PREAMBLE.match(text)):
            if not is_binary and (suffix in (".csv", ".tsv") or has_header(text)):
                return read_csv(text, tolerance, restart=restart)
            raise InputError(f"its format is not known; {_FORMATS}")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return read_cassandra(text, str(path), tolerance, restart=restart)
