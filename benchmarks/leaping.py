"""Leaping beside stepping, and the planning that then takes most of the time. Takes about twenty minutes."""

import statistics
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import common
from common import row

import oms
from oms import agents, environments, models

_Task = tuple[oms.TabularEnvironment, list[oms.Model]]
OPTIMISTS = ["OMS", "OAMS", "BLB", "IBLB", "UCBMS", "PhiMDP", "UCRL2", "UCRL2B", "UCRL3", "KLUCRL", "SCAL"]
OPTIMISTS += ["REGALD", "UCCRL", "RMax"]
PLANNING = """
import time, warnings, oms
warnings.simplefilter("ignore")
def run(env, horizon):
    began = time.process_time()
    result = oms.run(env, oms.models.observation(env), oms.agents.{agent}(), horizon=horizon)
    return time.process_time() - began, result.final["regret"], result.episodes["optimistic_gain"].sum()
run(oms.environments.riverswim(), 1000)
print(*run(oms.environments.{env}, {horizon}))
"""


def observed(env: oms.TabularEnvironment) -> _Task:
    return env, models.observation(env)


def seconds(task: _Task, agent: Any, horizon: int, engine: Any, seed: int = 0) -> float:
    """CPU-seconds of a whole `oms.run`."""
    began = time.process_time()
    oms.run(*task, agent, horizon=horizon, engine=engine, seed=seed)
    return time.process_time() - began


def stepping_rate(task: _Task) -> float:
    """Of OMS, or of the optimal policy without any planning, whichever is higher."""
    return 10**9 / min(seconds(task, agent, 10**9, "step") for agent in (agents.OMS(), agents.Optimal()))


def rates() -> None:
    recall, cue = environments.recall(), environments.cue()
    for name, task, power in (
        ("`riverswim`", observed(environments.riverswim()), 15),
        ("`recall`, windows 0–3", (recall, models.windows(recall)), 15),
        ("`cue`, windows 0–7", (cue, models.windows(cue, range(8))), 15),
        ("`four_rooms`", observed(environments.four_rooms()), 12),
    ):
        stepping, taken = stepping_rate(task), seconds(task, agents.OMS(), 10**power, "leap")
        source = f"1e{power} steps in {taken:.2f} s; {stepping:.3g} steps/s"
        row(f"Rate of OMS on {name}, leaping / stepping", 10**power / taken / stepping, source)


def overhead() -> None:
    cue, large = environments.cue(), observed(environments.random_mdp(10_000))
    for name, task, agent, power, seeds in (
        ("`riverswim`", observed(environments.riverswim()), agents.OMS(), 6, 21),
        ("`cue`", (cue, models.windows(cue, range(8))), agents.OMS(), 6, 21),
        ("`four_rooms`", observed(environments.four_rooms()), agents.OMS(), 6, 5),
        ("10,000 states", large, agents.OMS(), 4, 3),
        ("10,000 states", large, agents.UCRL2(), 6, 3),
        ("10,000 states", large, agents.Random(), 9, 1),
    ):
        times = [
            [seconds(task, agent, 10**power, engine, seed) for engine in ("leap", "step")] for seed in range(seeds)
        ]
        leaping, stepping = map(statistics.median, zip(*times, strict=True))
        measure = f"Time of 1e{power} steps of {type(agent).__name__} on {name}, `leap` / `step`"
        row(measure, leaping / stepping, f"{leaping:.3g} and {stepping:.3g} s")


def optimists() -> None:
    for name in ("riverswim", "cheese"):
        task = observed(getattr(environments, name)())
        times = {agent: seconds(task, getattr(agents, agent)(), 10**12, "leap") for agent in OPTIMISTS}
        slowest = max(times, key=times.__getitem__)
        source = f"{slowest}: 1e12 steps in {times[slowest]:.1f} s; median {statistics.median(times.values()):.1f} s"
        measure = f"Rate of the slowest of {len(times)} optimists on `{name}`, leaping / stepping"
        row(measure, 10**12 / times[slowest] / stepping_rate(task), source)


def memory() -> None:
    code = "import leaping as b; b.seconds(b.observed(b.environments.riverswim()), b.agents.OMS(), 10**{}, 'leap')"
    short, long = (common.python(code.format(power), common.HERE).megabytes for power in (8, 15))
    row("Peak memory at 1e15 / 1e8 steps", long / short, f"{long:.0f} and {short:.0f} MB")


def planning() -> None:
    """Fails unless the results are those of the first release."""
    with tempfile.TemporaryDirectory() as folder:
        common.extract_release(Path(folder))
        for agent, env, horizon in (("UCRL3", "four_rooms()", 10**7), ("OMS", "random_mdp(10_000)", 10**5)):
            code = PLANNING.format(agent=agent, env=env, horizon=horizon)
            with ThreadPoolExecutor(1) as beside:  # side by side, since a shared machine's speed drifts
                released, ours = beside.submit(common.python, code, folder), []
                while not (ours and released.done()):
                    ours.append(common.python(code, common.HERE).output.split()[:3])
            theirs = released.result().output.split()[:3]
            assert ours[0][1:] == theirs[1:], (ours, theirs)
            now, then = statistics.mean(float(each[0]) for each in ours), float(theirs[0])
            measure = f"Speed of {agent} on `{env}` for {horizon:,} steps / the first release's"
            row(measure, then / now, f"{now:.1f} and {then:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for loaded in (agents.OMS(), agents.UCRL3(), agents.SCAL()):  # with their compiled code
        seconds(observed(environments.riverswim()), loaded, 10**8, "leap")
    common.header()
    for part in (rates, overhead, optimists, memory, planning):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
