"""User code for the tests of faults, copied into a working folder. Files in `gates` steer it and tell what it does."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

from oms import Agent
from oms.agents import OMS


@dataclass
class Gated(Agent):
    """OMS, which from step `at` on waits for as long as the file `closed` exists."""

    gates: str
    at: int = 1
    fault: str = ""

    def start(self, experience, rng):
        self.inner = OMS()
        self.inner.start(experience, rng)

    def plan(self, experience):
        if experience.t == 1:
            with Path(self.gates, "starts").open("a") as starts:
                starts.write("started\n")
        if self.fault == "raise":
            raise ZeroDivisionError("a bug of the user's")
        if self.fault == "die":
            os._exit(1)
        while experience.t >= self.at and (self.fault == "hang" or Path(self.gates, "closed").exists()):
            Path(self.gates, f"waiting-{os.getpid()}").touch()
            time.sleep(0.05)
        return self.inner.plan(experience)

    def review(self, outcome, experience):
        self.inner.review(outcome, experience)
