"""A study as one self-contained page, with its figures and tables as files."""

import base64
import re
import warnings
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib

from oms_tracking.analysis.metrics import best_metric
from oms_tracking.analysis.study import Study
from oms_tracking.redaction import redact
from oms_tracking.report import tables
from oms_tracking.report.figures import style
from oms_tracking.report.figures.curves import regret_figures
from oms_tracking.report.figures.episodes import episode_figures
from oms_tracking.report.figures.parameters import parameter_figures, tuning_figures
from oms_tracking.report.figures.policies import policy_figures
from oms_tracking.report.figures.selection import choice_figures, model_use_figures
from oms_tracking.report.figures.style import Drawing
from oms_tracking.report.text_table import Table
from oms_tracking.store.records import as_text

_LATEX_HEADER = "% Needs \\usepackage{booktabs}, and \\usepackage[T1]{fontenc} or XeLaTeX for names beyond ASCII.\n"


def drawings(study: Study, metric: str | None = None) -> Iterator[Drawing]:
    """Render each one before asking for the next, while the style is in force."""
    names = [as_text([g.settings, list(g.curves)]) for g in study.groups]
    with matplotlib.rc_context(style.RC | {"font.family": style.font_families("".join(names))}):
        tunings = [sweep.manifest.tuning for sweep in study.sweeps if sweep.manifest.tuning]
        for index, tuning in enumerate(tunings):
            yield from tuning_figures(tuning, f"_{index + 1}" if index else "")
        if study.finished:
            yield from regret_figures(study)
            yield from parameter_figures(study, metric)
            yield from model_use_figures(study)
            yield from choice_figures(study)
            yield from policy_figures(study)
            yield from episode_figures(study)


def build(study: Study, metric: str | None = None) -> dict[str, str | bytes]:
    """The report's files by name. `metric` is the one to rank by."""
    files: dict[str, str | bytes] = {}
    sections: dict[str, list[dict[str, str]]] = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Data has no positive values")  # the figure marks those points itself
        for drawing in drawings(study, metric):
            image = files[f"figures/{drawing.name}.png"] = drawing.rendered("png")
            files[f"figures/{drawing.name}.pdf"] = drawing.rendered("pdf")
            shown = {"name": drawing.name, "caption": drawing.caption, "png": base64.b64encode(image).decode()}
            sections.setdefault(drawing.section, []).append(shown)
            drawing.figure.clear()

    measured = [(panel, best_metric(panel.groups, metric)) for panel in study.panels]
    rankings = [tables.ranking(*pair) for pair in measured]
    comparisons = [table for pair in measured if (table := tables.comparisons(*pair)).rows]
    lost = _lost_seeds(study)
    listed = [*rankings, *comparisons, *([lost] if lost.rows else [])]
    files["tables.md"] = "\n".join(table.markdown() for table in listed)
    files["tables.tex"] = _LATEX_HEADER + "\n".join(table.latex() for table in listed)
    files["report.html"] = _page(
        redact=redact,  # the first release could store a password with the command
        title=", ".join(dict.fromkeys(sweep.manifest.name for sweep in study.sweeps[:5])),
        sweeps=study.sweeps,
        runs=sum(len(group.runs) for group in study.groups),
        configurations=len(study.groups),
        notes=_notes(study),
        lost=lost,
        rankings=rankings,
        comparisons=comparisons,
        policies=[tables.policy_table(*pair) for pair in study.sampled_policies],
        sections=sections,
    )
    return files


def figures_of(folder: Path) -> list[Path]:
    """The figure files of the report that is in this folder."""
    page = folder / "report.html"
    names = re.findall(r'<figure id="(\w+)">', page.read_text(errors="replace")) if page.is_file() else []
    return [folder / "figures" / f"{name}.{kind}" for name in names for kind in ("png", "pdf")]


def _page(**content: Any) -> str:
    source = resources.files("oms_tracking.report").joinpath("report.html.jinja").read_text(encoding="utf-8")
    return jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(source).render(content)


def _lost_seeds(study: Study) -> Table:
    def listed(seeds: set[int]) -> str:
        return ", ".join(map(str, sorted(seeds)[:20])) + f", … ({len(seeds)} in all)" * (len(seeds) > 20)

    rows = [[g.label, listed(g.failed), listed(g.missing)] for g in study.groups if g.failed or g.missing]
    title = "Seeds without a result, which every mean leaves out"
    return Table(title, ["configuration", "failed", "missing"], rows, text_columns=3)


def _notes(study: Study) -> list[str]:
    notes = [f"{p.title}: {warning}." for p in study.panels for g in p.groups for warning in g.truth["warnings"]]
    notes += [f"{group.label}: {group.outdated}." for group in study.groups if group.outdated]
    if any(group.is_thinned for group in study.groups):
        notes.append("Some tables of episodes were thinned, so run lengths and eliminations are drawn from a sample.")
    return list(dict.fromkeys(notes))
