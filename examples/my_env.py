from oms import TabularEnvironment


def blinker(period: int = 3) -> TabularEnvironment:
    """A lamp is lit once in `period` steps. Pressing just before it lights pays 1, and at other times costs 1."""

    def step(phase: int, action: int) -> list[tuple[float, int, str, float]]:
        phase = (phase + 1) % period
        reward = action * (1.0 if phase == 0 else -1.0)
        return [(1.0, phase, "lit" if phase == 0 else "dark", reward)]  # (probability, state, observation, reward)

    return TabularEnvironment.from_function(start=[(1.0, 0, "lit")], step=step, actions=2)
