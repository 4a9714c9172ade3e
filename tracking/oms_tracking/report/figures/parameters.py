"""Final results against the settings that were swept or tuned."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from oms_tracking.analysis.metrics import MAXIMISED, METRICS, against, best_metric, number
from oms_tracking.analysis.statistics import mean_and_half_width
from oms_tracking.analysis.study import Group, Study
from oms_tracking.report.figures import style
from oms_tracking.report.figures.style import Drawing
from oms_tracking.store.labels import describe, varying_keys
from oms_tracking.store.records import as_text

_MOST_KEYS = 6


def parameter_figures(study: Study, wanted: str | None) -> Iterator[Drawing]:
    groups = study.finished
    keys = varying_keys([group.settings for group in groups])
    swept = [key for key in keys if not key.endswith(".name")][:_MOST_KEYS]
    metric = best_metric(groups, wanted)
    is_bounded = metric not in MAXIMISED and any(group.regret_against == "upper_bound" for group in groups)
    measure = f"final {METRICS[metric]}" + f"\n{style.text(f'(some {against(groups)})')}" * is_bounded
    for key in swept:
        yield from _line_figures(list(_split(groups, keys, [key]).values()), keys, key, metric, measure)
    for pair in combinations(swept[:3], 2):
        maps = {title: cells for title, cells in _split(groups, keys, pair).items() if _is_grid(cells, pair)}
        for suffix, page, note in style.pages(list(maps.items())):
            figure, axes = style.grid(len(page), columns=2, size=(5.2, 3.9))
            for ax, (title, cells) in zip(axes, page, strict=True):
                _heat_map(ax, cells, pair, metric, measure)
                ax.set_title(style.text(title))
            name = _file_name(f"heat_map_{pair[0]}_{pair[1]}") + suffix
            yield Drawing(name, "Parameters", f"Mean final {METRICS[metric]} over seeds.{note}", figure)


def _split(groups: Sequence[Group], keys: Sequence[str], axes: Sequence[str]) -> dict[str, list[Group]]:
    """The sets of several groups that differ only along these axes, by a description of what they share."""
    rest = list(dict.fromkeys(["algorithm.name", *(key for key in keys if key not in axes)]))
    found: dict[str, list[Group]] = {}
    for group in groups:
        if all(axis in group.settings for axis in axes):
            found.setdefault(as_text([group.settings.get(key) for key in rest]), []).append(group)
    along = [same for same in found.values() if len(same) > 1]
    along = [same for same in along if len({as_text([g.settings[axis] for axis in axes]) for g in same}) == len(same)]
    return {describe(same[0].settings, rest): same for same in along}


def _values(groups: Sequence[Group], key: str) -> list[Any]:
    values = list({as_text(group.settings[key]): group.settings[key] for group in groups}.values())
    return sorted(values) if _are_numbers(values) else values


def _are_numbers(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _spans_decades(values: Sequence[float] | np.ndarray) -> bool:
    return min(values) > 0 and max(values) >= 30 * min(values)


def _is_grid(groups: Sequence[Group], pair: Sequence[str]) -> bool:
    across, down = (len(_values(groups, key)) for key in pair)
    return min(across, down) > 1 and 2 * len(groups) > across * down


def _label_ticks(axis: Any, values: Sequence[Any], **text_options: Any) -> None:
    every = len(values) // 16 + 1
    labels = [style.text(f"{value:.4g}" if isinstance(value, float) else as_text(value), 18) for value in values]
    is_crowded = axis.axis_name == "x" and sum(map(len, labels[::every])) > 36
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axis.set_ticks(range(0, len(values), every), labels[::every], **slant, **text_options)


def _file_name(words: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", words)


def _line_figures(lines: list[list[Group]], keys: list[str], key: str, metric: str, measure: str) -> Iterator[Drawing]:
    """A panel for each environment, and in it a line for each set of groups that differ only in `key`."""
    rest = [other for other in dict.fromkeys(["algorithm.name", "env.name", *keys]) if other != key]
    in_title = [other for other in rest if other.startswith("env.") or other == "horizon"]
    panels: dict[str, dict[str, list[Group]]] = {}
    for line in lines:
        label = describe(line[0].settings, [other for other in rest if other not in in_title])
        panels.setdefault(describe(line[0].settings, in_title), {})[label] = line
    looks = style.looks([(label, line[0].algorithm) for panel in panels.values() for label, line in panel.items()])
    for suffix, page, note in style.pages(list(panels.items())):
        figure, axes = style.grid(len(page))
        entries: dict[str, Artist] = {}
        for ax, (title, panel) in zip(axes, page, strict=True):
            entries |= _draw_lines(ax, dict(list(panel.items())[: style.MAX_SERIES]), looks, key, metric)
            ax.set(title=style.text(title), xlabel=style.text(key), ylabel=measure)
        style.legend_below(figure, entries)
        caption = f"Mean final {METRICS[metric]} with 95% t intervals. Along a line only {key} changes.{note}"
        if any(len(panel) > style.MAX_SERIES for _, panel in page):
            caption += f" A panel shows its first {style.MAX_SERIES} lines; use --filter."
        yield Drawing(_file_name(f"against_{key}") + suffix, "Parameters", caption, figure)


def _draw_lines(
    ax: Axes, shown: dict[str, list[Group]], looks: dict[str, dict[str, Any]], key: str, metric: str
) -> dict[str, Artist]:
    values = _values([group for line in shown.values() for group in line], key)
    entries: dict[str, Artist] = {}
    means: list[float] = []
    for label, line in shown.items():
        line = sorted(line, key=lambda group: values.index(group.settings[key]))
        x = [group.settings[key] if _are_numbers(values) else values.index(group.settings[key]) for group in line]
        estimates = [mean_and_half_width(group.final(metric)) for group in line]
        y, errors = [float(mean) for mean, _ in estimates], [np.nan if e is None else float(e) for _, e in estimates]
        entries[label] = ax.plot(x, y, **looks[label])[0]
        if not np.isnan(errors).all():
            ax.errorbar(x, y, errors, linestyle="none", color=looks[label]["color"], capsize=2, linewidth=1)
        means += y
    if not _are_numbers(values):
        _label_ticks(ax.xaxis, values)
    elif _spans_decades(values):
        ax.set_xscale("log")
    elif all(isinstance(value, int) for value in values):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_yscale("log" if _spans_decades(means) else "linear")
    return entries


def _heat_map(ax: Axes, groups: Sequence[Group], pair: Sequence[str], metric: str, measure: str) -> None:
    across, down = (_values(groups, key) for key in pair)
    table = np.full((len(down), len(across)), np.nan)
    for group in groups:
        table[down.index(group.settings[pair[1]]), across.index(group.settings[pair[0]])] = group.final(metric).mean()
    known = table[~np.isnan(table)]
    norm = (LogNorm if _spans_decades(known) else Normalize)(known.min(), known.max())
    image = ax.imshow(table, cmap="cividis", norm=norm, origin="lower", aspect="auto")
    ax.figure.colorbar(image, ax=ax, label=measure)
    if len(across) <= 6 and len(down) <= 14:
        for row, column in np.argwhere(~np.isnan(table)):
            ink = "black" if norm(table[row, column]) > 0.55 else "white"
            ax.text(column, row, number(table[row, column]), ha="center", va="center", color=ink, fontsize=7.5)
    _label_ticks(ax.xaxis, across)
    _label_ticks(ax.yaxis, down)
    ax.set(xlabel=style.text(pair[0]), ylabel=style.text(pair[1]))
    ax.grid(visible=False)


def tuning_figures(tuning: dict[str, Any], suffix: str) -> Iterator[Drawing]:
    trials = [(index, trial) for index, trial in enumerate(tuning["trials"], start=1) if trial["score"] is not None]
    if not trials:
        return
    scores, measure = np.array([trial["score"] for _, trial in trials]), METRICS[tuning["metric"]]
    best = (np.maximum if tuning["metric"] in MAXIMISED else np.minimum).accumulate(scores)
    keys = list(trials[0][1]["settings"])[: style.PER_FIGURE - 1]
    figure, axes = style.grid(1 + len(keys))
    indices, dot = [index for index, _ in trials], {"s": 14, "color": "#0072B2"}
    entries: dict[str, Artist] = {"trial": axes[0].scatter(indices, scores, **dot)}  # type: ignore[arg-type]
    (entries["best so far"],) = axes[0].step(indices, best, where="post", color="#D55E00")
    axes[0].set_xlabel("trial")
    axes[0].xaxis.set_major_locator(MaxNLocator(integer=True))
    for ax, key in zip(axes[1:], keys, strict=True):
        x = [trial["settings"][key] for _, trial in trials]
        if not _are_numbers(x):
            choices = sorted(set(map(as_text, x)))
            x = [choices.index(as_text(value)) for value in x]
            _label_ticks(ax.xaxis, choices)
        elif _spans_decades(x):
            ax.set_xscale("log")
        ax.scatter(x, scores, **dot)  # type: ignore[arg-type]
        ax.set_xlabel(style.text(key))
    for ax in axes:
        ax.set(ylabel=f"mean final {measure}", yscale="log" if _spans_decades(scores) else "linear")
    style.legend_below(figure, entries)
    failed = len(tuning["trials"]) - len(trials)
    caption = "Each trial's score on the search's seeds, which flatters the best of them."
    yield Drawing(f"tuning{suffix}", "Tuning", caption + f" {failed} trials failed." * bool(failed), figure)
