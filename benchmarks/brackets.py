"""The width of the gain's bracket, and its time with and without the cache. Takes the paths of problem files."""

import os
import sys
import tempfile
import time
from pathlib import Path

from oms import environments, models
from oms.truth.problem import Problem


def problem_of(path: Path) -> Problem:
    env = environments.from_file(path)
    return Problem(env, models.windows(env, [0]))


def row(path: Path) -> str | None:
    """None if the gain is exact."""
    problem, began = problem_of(path), time.process_time()
    bounds, random_gain = problem.gain_bounds, problem.random_gain
    seconds, began = time.process_time() - began, time.process_time()
    if problem.bracket is None or bounds is None or random_gain is None or bounds[0] == bounds[1]:
        return None
    _ = problem_of(path).gain_bounds
    cached, width = time.process_time() - began, (bounds[1] - bounds[0]) / (bounds[0] - random_gain)
    cells = [f"{bounds[0]:.7g} to {bounds[1]:.7g}", f"{100 * width:.2g}%", len(problem.bracket.beliefs)]
    return f"| `{path.stem}` | " + " | ".join(map(str, [*cells, f"{seconds:.1f}", f"{seconds / cached:.0f}"])) + " |"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["OMS_CACHE_DIR"] = folder
        row(Path(__file__).parents[1] / "examples/drift.pomdp")  # loads the compiled code
        print("| File | Bracket | Width / lead over random | Nodes | CPU-seconds | Time / time when cached |")
        print("|---|--:|--:|--:|--:|--:|")
        for line in filter(None, map(row, map(Path, sys.argv[1:]))):
            print(line, flush=True)
