"""One run from start to horizon: its curves, its result and its checkpoints."""

import copy
import io
import pickle
import time
from math import inf, nan
from typing import Any

import numpy as np

from oms.agents.base import Agent
from oms.agents.baselines import Optimal
from oms.environments.live import LiveEnvironment
from oms.errors import InputError
from oms.helpers.arrays import Ints
from oms.helpers.corrections import Correction, recording
from oms.models.base import Model
from oms.result import Result
from oms.simulation.engine import Engine
from oms.simulation.growing_engine import GrowingEngine
from oms.simulation.journal import Row
from oms.simulation.last_policy import last_policy
from oms.simulation.stepped_run import SteppedRun
from oms.truth.problem import Problem


def logging_grid(horizon: int, points: int) -> Ints:
    """At most `points` steps up to the horizon: half evenly spaced, and half evenly in log t."""
    half = max(1, points // 2)
    grid = np.concatenate([np.linspace(0, horizon, half + 1)[1:], np.geomspace(1, horizon, points - half)])
    return np.unique(np.clip(np.rint(grid), 1, horizon).astype(np.int64))


class Run:
    """Can be played in slices. The result depends neither on the slices nor on the logging grid."""

    def __init__(self, problem: Problem, agent: Agent, *, horizon: int, seed: int, points: int) -> None:
        if not isinstance(agent, Agent):
            raise InputError(f"an agent must be an instance of oms.Agent, not {agent!r:.80}")
        agent = copy.deepcopy(agent)
        if isinstance(agent, Optimal):
            problem, agent.policy = problem.with_optimal_policy
        self.problem, self.grid = problem, logging_grid(horizon, points)
        driver = Engine if problem.is_tabulated else GrowingEngine if problem.is_compiled else SteppedRun
        self.driver: Engine | GrowingEngine | SteppedRun = driver(problem, agent, seed)
        self.corrections: set[Correction] = set()
        self.readings: list[dict[str, float]] = []

    @property
    def steps(self) -> int:
        return self.driver.t - 1

    @property
    def is_finished(self) -> bool:
        return len(self.readings) == len(self.grid)

    def advance(self, seconds: float = inf) -> None:
        """Play until the horizon, or for about this long."""
        deadline = time.monotonic() + seconds
        while not self.is_finished:
            target = int(self.grid[len(self.readings)])
            with recording(self.corrections):
                self.driver.advance(target - self.steps)
            if self.steps == target:
                self.readings.append(self._read())
            if time.monotonic() >= deadline:
                return

    def _read(self) -> dict[str, float]:
        driver, t = self.driver, self.steps
        reading = self.problem.yardstick.measure(t, *driver.totals())
        journal, used = driver.journal, driver.journal.steps_by_model(driver.t)
        reading |= {"episodes": journal.episodes, "runs": journal.runs}
        reading["eliminations"] = driver.agent.eliminations
        return reading | {f"model_share/{name}": used[index] / t for index, name in enumerate(driver.names)}

    def result(self) -> Result:
        """The result so far."""
        driver, journal = self.driver, self.driver.journal
        names = self.readings[-1] if self.readings else ()
        unfinished = (
            journal.open_row(driver.t, driver.recorded_reward, driver.margin(), "horizon") if driver.phase else []
        )
        return Result(
            t=self.grid[: len(self.readings)],
            curves={name: np.array([r.get(name, 0) for r in self.readings], dtype=np.float64) for name in names},
            episodes=_table(journal.rows + unfinished, driver.names, self.problem.env.reward_range),
            episodes_stride=journal.stride,
            endings=dict(journal.endings) | ({"horizon": 1} if unfinished else {}),
            gain=self.problem.reference_gain,
            regret_against=self.problem.regret_against,
            policy=last_policy(driver, self._models(), self.problem.env) if self.is_finished else None,
        )

    def _models(self) -> list[Model]:
        driver = self.driver
        return (
            [follower.model for follower in driver.followers] if isinstance(driver, SteppedRun) else self.problem.models
        )

    def corrections_met(self) -> set[Correction]:
        is_shared = isinstance(self.driver, SteppedRun) and self.driver.has_changed_a_model(self.problem.models)
        return self.corrections | ({"shared"} if is_shared else set())

    def checkpoint(self) -> bytes | None:
        """The run's state without its problem, or None if the environment or the agent cannot be saved."""
        env, problem = self.problem.env, self.problem
        if isinstance(env, LiveEnvironment) and not env.can_be_pickled:
            return None

        class Saver(pickle.Pickler):
            def persistent_id(self, value: Any) -> str | None:
                return "problem" if value is problem else None

        buffer = io.BytesIO()
        try:
            Saver(buffer).dump((self.driver, self.readings, self.corrections))
        except (pickle.PicklingError, TypeError, AttributeError):
            return None
        return buffer.getvalue()

    def restore(self, checkpoint: bytes) -> None:
        """Go on from a checkpoint of a run that was built with the same arguments."""
        problem = self.problem

        class Loader(pickle.Unpickler):
            def persistent_load(self, name: str) -> Problem:
                return problem

        self.driver, self.readings, self.corrections = Loader(io.BytesIO(checkpoint)).load()


def _table(rows: list[Row], names: list[str], reward_range: tuple[float, float]) -> dict[str, np.ndarray]:
    low, scale = reward_range[0], reward_range[1] - reward_range[0]

    def column(field: str, kind: type = np.float64) -> np.ndarray:
        return np.array([getattr(row, field) for row in rows], dtype=kind)

    length = column("length", np.int64)
    table = {
        "k": column("episode", np.int64),
        "j": column("run", np.int64),
        "start": column("start", np.int64),
        "length": length,
        "model": np.array(names)[column("model", np.int64)],
        "optimistic_gain": low + scale * column("gain"),
        "penalty": scale * column("penalty"),
        "span": scale * column("span"),
        "reward": low * length + scale * column("reward"),
        "test_margin": scale * column("margin"),
        "ended_by": column("ending", str),
    }
    for field, prefix, shift in (("gains", "optimistic_gain", low), ("penalties", "penalty", 0.0)):
        values = [getattr(row, field) for row in rows]
        if len(names) > 1 and any(value is not None for value in values):
            matrix = np.array([np.full(len(names), nan) if value is None else value for value in values])
            table |= {f"{prefix}/{name}": shift + scale * matrix[:, index] for index, name in enumerate(names)}
    return table
