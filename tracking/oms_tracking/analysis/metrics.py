"""The metrics that runs are compared by, and the words for them."""

from collections.abc import Callable, Sequence

from oms_tracking.analysis.groups import Group

METRICS = {"pseudo_regret": "pseudo-regret", "regret": "regret", "average_reward": "average reward", "score": "score"}
MAXIMISED = ("average_reward", "score")
UPPER_BOUND = "against an upper bound"


def number(value: float) -> str:
    return format(value + 0.0, ".3e" if abs(value) >= 1e9 else ",.0f" if abs(value) >= 100 else ".3g").replace("-", "−")


def shown_as(metric: str) -> Callable[[float], str]:
    """A score has a fixed scale, and so a fixed number of places."""
    return (lambda value: f"{round(value, 4) + 0.0:.4f}".replace("-", "−")) if metric == "score" else number


def against(groups: Sequence[Group], separator: str = "; ") -> str:
    """For regret against a bound, with how much of it may be owed to the bound and not to the agent."""
    slack = max(group.slack for group in groups)
    return UPPER_BOUND + f"{separator}up to {number(slack)} of it is the bracket's width" * bool(slack)


def seeds_text(group: Group) -> str:
    lost = [f"{len(seeds)} {word}" for word, seeds in (("failed", group.failed), ("missing", group.missing)) if seeds]
    return str(len(group.runs)) + (f" ({', '.join(lost)})" if lost else "")


def best_metric(groups: Sequence[Group], wanted: str | None = None) -> str:
    """The wanted metric if all groups have it, else the least noisy one that they do."""
    return next(name for name in [wanted, *METRICS] if name and all(name in group.curves for group in groups))


def ranked(groups: Sequence[Group], metric: str) -> list[Group]:
    return sorted(groups, key=lambda group: group.final(metric).mean(), reverse=metric in MAXIMISED)
