"""Curves against time, a panel per environment."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from oms.hosting import Theorem1
from oms_tracking.analysis.metrics import METRICS, UPPER_BOUND, best_metric, number, ranked
from oms_tracking.analysis.statistics import mean_and_half_width
from oms_tracking.analysis.study import Group, Panel, Study
from oms_tracking.report.figures import style
from oms_tracking.report.figures.style import Drawing

_PAPER = {"confidence": "oms", "radius_scale": 1, "penalty_scale": 1, "test_scale": 1}
_BRIEF_FAMILIES = {f"oms.models.{name}" for name in ("observation", "windows", "aggregations", "features")}
_BOUND = "Theorem 1's bound"
_SLACK = "could be the bracket's width"
_NOT_POSITIVE = "mean ≤ 0, off the log scale"


def shown_groups(panel: Panel) -> list[Group]:
    """All of them, or the best if they would crowd the panel."""
    best = ranked(panel.groups, best_metric(panel.groups))[: style.MAX_SERIES]
    return [group for group in panel.groups if group in best]


def crowding_note(panels: Sequence[Panel]) -> str:
    is_crowded = any(len(panel.groups) > style.MAX_SERIES for panel in panels)
    return f" A panel shows its {style.MAX_SERIES} best configurations; the tables hold all." if is_crowded else ""


def series_looks(study: Study) -> dict[str, dict[str, Any]]:
    return style.looks_of([group for panel in study.panels for group in shown_groups(panel)])


def regret_figures(study: Study) -> Iterator[Drawing]:
    for metric in ("regret", "pseudo_regret"):
        panels = [panel for panel in study.panels if metric in panel.groups[0].curves]
        for scale in ("linear", "loglog"):
            yield from curve_figures(study, panels, metric, scale, "Regret")
    without_regret = [panel for panel in study.panels if "regret" not in panel.groups[0].curves]
    yield from curve_figures(study, without_regret, "average_reward", "linear", "Regret")


def curve_figures(study: Study, panels: Sequence[Panel], metric: str, scale: str, section: str) -> Iterator[Drawing]:
    name, looks = METRICS.get(metric, metric), series_looks(study)
    for suffix, page, note in style.pages(panels):
        figure, axes = style.grid(len(page))
        entries: dict[str, Artist] = {}
        extras: dict[str, Artist] = {}
        for ax, panel in zip(axes, page, strict=True):
            curves, marks = draw_panel(ax, panel, metric, looks, scale)
            entries, extras = entries | curves, extras | marks
        style.legend_below(figure, entries | extras)
        caption = f"Mean {name} over seeds, with a pointwise 95% t interval where there are several."
        yield Drawing(f"{metric}_{scale}{suffix}", section, caption + crowding_note(page) + note, figure)


def draw_panel(
    ax: Axes, panel: Panel, metric: str, looks: dict[str, dict[str, Any]], scale: str
) -> tuple[dict[str, Artist], dict[str, Artist]]:
    """Returns the legend's entries: for the curves, and for the other marks."""
    groups = shown_groups(panel)
    extras: dict[str, Artist] = {}
    curves = {
        group.series: _draw(ax, group, metric, looks[group.series], scale, index, len(groups), extras)
        for index, group in enumerate(groups)
    }
    if metric.endswith("regret"):
        _draw_slack(ax, groups[0], extras)
        _draw_bounds(ax, groups, scale, extras)
    is_bounded = panel.against_bound and metric.endswith("regret")
    name = style.text(METRICS.get(metric, metric))
    ax.set(title=style.text(panel.title), xlabel="step", ylabel=name + f"\n{UPPER_BOUND}" * is_bounded)
    return curves, extras


def _draw(
    ax: Axes,
    group: Group,
    metric: str,
    look: dict[str, Any],
    scale: str,
    index: int,
    crowd: int,
    extras: dict[str, Artist],
) -> Artist:
    (mean, half_width), phase = mean_and_half_width(group.curves[metric]), index / crowd
    hidden = (mean <= 0) & (scale == "loglog")
    if scale == "loglog":
        ax.set_xscale("log")
        ax.set_yscale("log")
        ax.minorticks_off()
    else:
        ax.locator_params(axis="x", nbins=5)
    if hidden.all():
        ax.update_datalim([(group.t[0], 1), (group.t[-1], 10)])  # a log axis needs some positive range
    position = np.log(group.t) if scale == "loglog" else group.t
    # Markers are staggered from curve to curve, so that curves which coincide can still be told apart.
    targets = position[0] + (position[-1] - position[0]) * (np.arange(4) + 0.2 + 0.8 * phase) / 4
    marked = sorted(set(np.abs(position[:, None] - targets).argmin(axis=0).tolist()))
    (line,) = ax.plot(group.t, np.where(hidden, np.nan, mean), markevery=marked, **look)
    if half_width is not None and not hidden.all():  # on a log axis, a band that reaches zero runs off the bottom
        low, high = mean - half_width, mean + half_width
        ax.fill_between(
            group.t, low, high, where=(~hidden).tolist(), color=look["color"], alpha=min(0.18, 0.6 / crowd), linewidth=0
        )
    if hidden.any():
        place: dict[str, Any] = {
            "transform": ax.get_xaxis_transform(),
            "linestyle": "none",
            "marker": "v",
            "markersize": 3.5,
        }
        ax.plot(group.t[hidden], np.full(hidden.sum(), 0.015 + 0.06 * phase), color=look["color"], **place)
        extras[_NOT_POSITIVE] = Line2D([], [], color="#555555", linestyle="none", marker="v", markersize=3.5)
    return line


def _draw_slack(ax: Axes, group: Group, extras: dict[str, Artist]) -> None:
    """What even an optimal agent may seem to lose. It does not stretch the axes, so a note gives its size."""
    if group.slack:
        ax.set_ylim(ax.get_ylim())
        look: dict[str, Any] = {"facecolor": "none", "edgecolor": "#999999", "hatch": "////", "linewidth": 0.6}
        extras[_SLACK] = ax.fill_between(group.t, 0, group.curves["regret_slack"][0], **look)
        note = f"bracket's width: up to {number(group.slack)}"
        ax.text(0.02, 0.99, note, transform=ax.transAxes, va="top", fontsize=7.5, color="#555555")


def _draw_bounds(ax: Axes, groups: Sequence[Group], scale: str, extras: dict[str, Artist]) -> None:
    """The theorem covers OMS with the paper's constants and a Markov model."""
    finals = []
    for group in groups:
        algorithm = group.configuration.config["algorithm"]
        is_paper = algorithm["_target_"] == "oms.agents.OMS" and all(
            algorithm.get(k, v) == v for k, v in _PAPER.items()
        )
        if is_paper and group.truth["theorem"] and group.truth["regret_bound"] and _premises_were_checked(group):
            theorem = Theorem1(**group.truth["theorem"])
            finals.append(group.truth["regret_bound"])
            if scale == "loglog" or finals[-1] <= ax.get_ylim()[1]:
                bound = [theorem.bound(t) or np.nan for t in group.t]
                (extras[_BOUND],) = ax.plot(group.t, bound, color="#555555", linestyle=(0, (1, 2)), linewidth=1.2)
    if finals and scale == "linear" and min(finals) > ax.get_ylim()[1]:
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.08 * (high - low))
        note = f"{_BOUND} is off this scale: {min(finals):.1e}"
        ax.text(0.02, 0.99, note, transform=ax.transAxes, va="top", fontsize=7.5, color="#555555")


def _premises_were_checked(group: Group) -> bool:
    """Numerics 1 looked at the recurrent states alone, which is safe only for windows and the like on our own tasks."""
    config = group.configuration.config
    families = [option["_target_"] for option in (config["models"], *config["extra_models"].values())]
    is_own_task = re.fullmatch(r"oms\.environments\.(?!from_)\w+", config["env"]["_target_"])
    is_safe = is_own_task and set(families) <= _BRIEF_FAMILIES and not group.truth["warnings"]
    return group.configuration.numerics > 1 or bool(is_safe)
