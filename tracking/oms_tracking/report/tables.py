"""Summaries, rankings and comparisons."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from oms import Policy
from oms.hosting import Floats
from oms_tracking.analysis import statistics
from oms_tracking.analysis.metrics import MAXIMISED, METRICS, against, number, ranked, seeds_text
from oms_tracking.analysis.statistics import Estimate
from oms_tracking.analysis.study import Panel, Study
from oms_tracking.report.text_table import Table

_ALL_PAIRS_UP_TO = 12
_POLICY_ROWS = 16


def with_interval(estimate: Estimate, show: Callable[[float], str] = number) -> str:
    if estimate.low is None or estimate.high is None:
        return show(estimate.value)
    return f"{show(estimate.value)} [{show(estimate.low)}, {show(estimate.high)}]"


def summary(study: Study) -> Table:
    """Means with their t intervals, for the terminal."""
    metrics = [name for name in ("regret", "pseudo_regret") if any(name in g.curves for g in study.groups)]
    metrics += ["average_reward"] if any("regret" not in group.curves for group in study.finished) else []
    metrics += ["score"] if any("score" in group.curves for group in study.groups) else []
    rows = []
    for group in study.groups:
        cells = [_plus_minus(group.final(name)) if name in group.curves else "" for name in metrics]
        mark = f" ({against([group])})" if group.regret_against == "upper_bound" else ""
        rows.append([group.label + mark, seeds_text(group), *cells])
    interval = " ± 95%" if any(len(group.runs) > 1 for group in study.groups) else ""
    return Table("", ["configuration", "seeds", *(METRICS[name] + interval for name in metrics)], rows)


def _plus_minus(values: Floats) -> str:
    mean, half_width = statistics.mean_and_half_width(values)
    return number(float(mean)) + ("" if half_width is None else f" ± {number(float(half_width))}")


def ranking(panel: Panel, metric: str) -> Table:
    rows, has_score = [], metric != "score" and all("score" in group.curves for group in panel.groups)
    for group in ranked(panel.groups, metric):
        final = group.final(metric)
        mean = statistics.bootstrap(final, lambda values: values.mean(axis=-1))
        middle = statistics.bootstrap(final, statistics.interquartile_mean)
        growth = None if metric in MAXIMISED else statistics.growth(group.t, group.curves[metric])
        fit = ["", ""]
        if growth:
            exponent = with_interval(growth.exponent, lambda value: f"{round(value, 2) + 0.0:.2f}".replace("-", "−"))
            fit = [exponent, f"{growth.first_step:,} to {growth.last_step:,}"]
        score = [f"{group.final('score').mean():.3f}".replace("-", "−")] if has_score else []
        rows.append([group.series, seeds_text(group), with_interval(mean), with_interval(middle), *fit, *score])
    header = ["configuration", "seeds", "mean", "interquartile mean", "growth exponent", "fitted on steps"]
    header += ["mean score"] * has_score
    return Table(f"{panel.title}: final {_measure(panel, metric)}, with 95% bootstrap intervals", header, rows)


def comparisons(panel: Panel, metric: str) -> Table:
    """Every pair, or in a large panel the best against each of the others. The correction always counts every pair."""
    groups = ranked(panel.groups, metric)
    pairs = list(combinations(groups, 2)) if len(groups) <= _ALL_PAIRS_UP_TO else [(groups[0], g) for g in groups[1:]]
    rows, p_values = [], []
    for first, second in pairs:
        shared, in_first, in_second = np.intersect1d(list(first.runs), list(second.runs), return_indices=True)
        if len(shared) > 1:
            difference, p = statistics.paired_comparison(first.final(metric)[in_first], second.final(metric)[in_second])
            rows.append([first.series, second.series, str(len(shared)), with_interval(difference)])
            p_values.append(p)
    untested = len(groups) * (len(groups) - 1) // 2 - len(pairs)  # the best was picked by looking at the data
    for row, p in zip(rows, statistics.holm(np.array(p_values + [1.0] * untested)), strict=False):
        row.append("< 0.0001" if p < 1e-4 else f"{p:.2g}")
    header = ["first", "second", "shared seeds", "first − second", "p (Holm)"]
    return Table(f"{panel.title}: paired t-tests of final {_measure(panel, metric)}", header, rows, text_columns=2)


def _measure(panel: Panel, metric: str) -> str:
    return METRICS[metric] + (f" {against(panel.groups)}" if panel.against_bound and metric not in MAXIMISED else "")


def policy_table(title: str, policy: Policy) -> Table:
    """The most visited states, in their own order."""
    visits = [sum(row) for row in policy.visits or ()]
    shown = sorted(sorted(range(len(visits)), key=lambda state: -visits[state])[:_POLICY_ROWS])
    rows = [[policy.states[state], policy.choice(state), f"{visits[state]:,}"] for state in shown]
    left_out = len(visits) - len(shown) + policy.omitted
    title = f"{title}: the last policy" + f", without {left_out:,} less visited states" * bool(left_out)
    return Table(title, [f"state of {policy.model}", "action", "visits"], rows, text_columns=2)
