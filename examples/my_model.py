from oms import Model


class StepsSince(Model):
    """The number of steps since an observation was last seen, up to a limit."""

    initial = None  # a state of None means "still starting up"

    def __init__(self, observation: str = "lit", limit: int = 5) -> None:
        self.observation, self.limit = observation, limit

    def update(self, memory: int | None, action: int | None, reward: float | None, observation: str) -> int | None:
        if observation == self.observation:
            return 0
        return None if memory is None else min(memory + 1, self.limit)
