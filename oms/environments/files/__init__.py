"""Environments read from the user's files."""

from pathlib import Path

from oms.environments.files.cassandra import read_cassandra
from oms.environments.files.npz import read_npz
from oms.environments.tabular import TabularEnvironment
from oms.settings import checked


@checked
def from_file(path: Path) -> TabularEnvironment:
    """Read NumPy arrays from an .npz file, and any other file as Cassandra's .pomdp or .mdp format."""
    return read_npz(path) if path.suffix.lower() == ".npz" else read_cassandra(path)
