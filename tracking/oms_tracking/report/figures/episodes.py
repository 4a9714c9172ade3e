"""Episodes, the lengths of runs, and why runs ended."""

from collections.abc import Iterator

import numpy as np
from matplotlib.artist import Artist
from matplotlib.ticker import PercentFormatter

from oms_tracking.analysis.study import Study
from oms_tracking.report.figures import style
from oms_tracking.report.figures.curves import crowding_note, curve_figures, series_looks, shown_groups
from oms_tracking.report.figures.selection import SAMPLED_SEEDS, sampled_episodes
from oms_tracking.report.figures.style import Drawing

_ENDINGS = {
    "length": ("reached its length", "#88CCEE"),
    "cap": ("a count doubled", "#332288"),
    "test": ("failed the reward test", "#D55E00"),
    "new_state": ("met a new state", "#DDCC77"),
    "horizon": ("cut by the horizon", style.OTHER),
}


def episode_figures(study: Study) -> Iterator[Drawing]:
    yield from curve_figures(study, study.panels, "episodes", "loglog", "Episodes")
    yield from _length_figures(study)
    yield from _ending_figures(study)


def _length_figures(study: Study) -> Iterator[Drawing]:
    looks = series_looks(study)
    for suffix, page, note in style.pages(study.panels):
        figure, axes = style.grid(len(page))
        entries: dict[str, Artist] = {}
        for ax, panel in zip(axes, page, strict=True):
            for group in shown_groups(panel):
                lengths = np.concatenate([table["length"] for table in sampled_episodes(study, group)])
                values, counts = np.unique(np.maximum(1, lengths), return_counts=True)
                x, y = np.append(values[0], values), np.append(0, counts.cumsum() / counts.sum())
                marked = sorted(set(np.searchsorted(y, [0.25, 0.5, 0.75]).tolist()))
                (entries[group.series],) = ax.step(x, y, where="post", markevery=marked, **looks[group.series])
            ax.set(xscale="log", title=style.text(panel.title), xlabel="run length", ylabel="share of runs no longer")
            ax.minorticks_off()
        style.legend_below(figure, entries)
        caption = f"The lengths of runs in the first {SAMPLED_SEEDS} seeds. A run is one stretch with one policy."
        yield Drawing(f"run_lengths{suffix}", "Episodes", caption + crowding_note(page) + note, figure)


def _ending_figures(study: Study) -> Iterator[Drawing]:
    for suffix, page, note in style.pages(study.panels):
        names = [[style.text(group.series, 30) for group in shown_groups(panel)] for panel in page]
        lines = max(len(labels) * max(label.count("\n") + 1 for label in labels) for labels in names)
        figure, axes = style.grid(len(page), columns=2, size=(5.4, 1.1 + 0.21 * lines))
        entries: dict[str, Artist] = {}
        for ax, panel, labels in zip(axes, page, names, strict=True):
            groups = shown_groups(panel)
            rows, left = np.arange(len(groups)), np.zeros(len(groups))
            for ending, (meaning, colour) in _ENDINGS.items():
                share = np.array([group.endings[ending] / group.endings.total() for group in groups])
                if share.any():
                    entries[meaning] = ax.barh(rows, share, left=left, color=colour)[0]
                left += share
            ax.set_yticks(rows, labels)
            ax.set(xlim=(0, 1), ylim=(len(groups) - 0.5, -0.5), title=style.text(panel.title), xlabel="share of runs")
            ax.xaxis.set_major_formatter(PercentFormatter(1))
            ax.grid(visible=False)
        style.legend_below(figure, entries)
        yield Drawing(
            f"endings{suffix}", "Episodes", "Why runs ended, over all seeds." + crowding_note(page) + note, figure
        )
