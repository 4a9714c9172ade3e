"""Colours, fonts and layout that every figure shares."""

import io
import textwrap
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from math import ceil
from typing import Any, TypeVar

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font

from oms_tracking.analysis.study import Group

_Item = TypeVar("_Item")

RC: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-3, 5),
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.5,
    "pdf.fonttype": 42,  # which journals ask for
}
# Okabe and Ito's palette and Paul Tol's, both made for colour-blind readers. No palette keeps sixteen colours
# apart for them, so each algorithm also has its own marker.
_LOOKS = {
    "oms": ("#0072B2", "o"),
    "posterior_selection": ("#D55E00", "s"),
    "blb": ("#009E73", "^"),
    "iblb": ("#E69F00", "v"),
    "ucb_ms": ("#CC79A7", "D"),
    "oams": ("#56B4E9", "P"),
    "phi_mdp": ("#882255", "X"),
    "ucrl2": ("#332288", "<"),
    "ucrl2b": ("#44AA99", ">"),
    "ucrl3": ("#AA4499", "p"),
    "kl_ucrl": ("#999933", "h"),
    "scal": ("#CC6677", "d"),
    "tsde": ("#117733", "*"),
    "rmax": ("#663333", "H"),
    "random": ("#999999", "x"),
    "optimal": ("#000000", "+"),
}
_SPARE_COLOURS = ("#EE7733", "#33BBEE", "#EE3377", "#009988", "#CC3311", "#225555", "#666633", "#222255")
CATEGORIES = ("#332288", "#88CCEE", "#44AA99", "#117733", "#999933", "#DDCC77", "#CC6677", "#882255", "#AA4499")
OTHER = "#BBBBBB"
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "os^Dv*PX<>ph"
MAX_SERIES = 16
PER_FIGURE = 12
MAX_PANELS = 24


@dataclass
class Drawing:
    name: str  # of its files
    section: str
    caption: str
    figure: Figure

    def rendered(self, kind: str) -> bytes:
        data = io.BytesIO()
        self.figure.savefig(data, format=kind, dpi=130)
        self.figure.set_layout_engine("none")  # laying out is most of the work, and once is enough
        return data.getvalue()


def looks(series: Sequence[tuple[str, str]]) -> dict[str, dict[str, Any]]:
    """Line styles for (label, algorithm) pairs. Variants of an algorithm share its colour."""
    styles: dict[str, dict[str, Any]] = {}
    variants: Counter[str] = Counter()
    for label, algorithm in series:
        if label not in styles:
            code = zlib.crc32(algorithm.encode())
            colour, marker = _LOOKS.get(algorithm, (_SPARE_COLOURS[code % 8], _MARKERS[code // 8 % 12]))
            markers, variant = [marker, *_MARKERS.replace(marker, "")], variants[algorithm]
            styles[label] = {"color": colour, "marker": markers[variant % len(markers)], "markersize": 4.5}
            styles[label]["linestyle"] = _DASHES[(variant + variant // len(markers)) % len(_DASHES)]
            variants[algorithm] += 1
    return styles


def looks_of(groups: Sequence[Group]) -> dict[str, dict[str, Any]]:
    return looks([(group.series, group.algorithm) for group in groups])


def pages(items: Sequence[_Item]) -> Iterator[tuple[str, Sequence[_Item], str]]:
    """Split panels among figures. Yields a suffix for the file name, the panels, and a note on any left out."""
    note = f" Only {MAX_PANELS} of {len(items)} panels are drawn; use --filter." if len(items) > MAX_PANELS else ""
    for first in range(0, min(len(items), MAX_PANELS), PER_FIGURE):
        yield f"_{first // PER_FIGURE + 1}" if first else "", items[first : first + PER_FIGURE], note


def grid(count: int, *, columns: int = 3, size: tuple[float, float] = (3.9, 3.1)) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(columns, count)
    rows, scale = ceil(count / columns), 1.4 if count == 1 else 1.0
    figure = Figure(
        figsize=(scale * size[0] * columns, (1.2 if count == 1 else 1) * size[1] * rows), layout="constrained"
    )
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def legend_below(figure: Figure, entries: dict[str, Artist]) -> None:
    """In as many columns as fit, with the figure made taller to hold it."""
    if not entries:
        return
    labels = [text(label, 60) for label in entries]
    widest = max(len(line) for label in labels for line in label.splitlines())
    width, height = figure.get_size_inches()
    columns = max(1, min(len(labels), int(width / (0.85 + 0.07 * widest))))
    lines = ceil(len(labels) / columns) * max(label.count("\n") + 1 for label in labels)
    figure.set_size_inches(width, height + 0.1 + 0.19 * lines)
    figure.legend(list(entries.values()), labels, loc="outside lower center", ncols=columns, handlelength=3)


def text(words: str, width: int = 40) -> str:
    """A user's words, wrapped, with $ kept from starting a formula and letters that no font has spelt out."""
    drawable = "".join(letter if _font_with(letter) else f"<U+{ord(letter):04X}>" for letter in " ".join(words.split()))
    return (
        "\n".join(textwrap.wrap(drawable, width, max_lines=4, placeholder=" …", break_on_hyphens=False)).replace(
            "$", r"\$"
        )
        or " "
    )


def font_families(words: str) -> list[str]:
    return list(dict.fromkeys(["DejaVu Sans", *filter(None, map(_font_with, sorted(set(words))))]))


@cache
def _font_with(letter: str) -> str | None:
    if letter.isascii():
        return "DejaVu Sans" if letter.isprintable() else None
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: (font.name != "DejaVu Sans", font.name))
    usable = (
        font for font in fonts if font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
    )
    return next((font.name for font in usable if FT2Font(font.fname).get_char_index(ord(letter))), None)
