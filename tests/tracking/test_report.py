"""Reports and exports of a real sweep, and figures of every kind."""

import csv
import html
import io
import re
import shutil
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import pandas as pd
import pytest
from command_line import EXAMPLES, QUICK, history, runs_in
from matplotlib.backends.backend_agg import FigureCanvasAgg

import oms_tracking
from oms import InputError
from oms_tracking.analysis.study import Study
from oms_tracking.report import page, tables
from oms_tracking.report.figures import style
from oms_tracking.store.client import Store
from oms_tracking.store.escaping import latex_text, mlflow_key
from oms_tracking.store.launches import Launches

pytestmark = pytest.mark.xdist_group("one store")


def report_folder(store):
    return Path(runs_in(store, "sweep")[0].info.artifact_uri)


def test_a_sweep_ends_with_a_self_contained_report(store):
    folder = report_folder(store)
    text = (folder / "report.html").read_text()
    names = re.findall(r'<figure id="(\w+)"', text)
    kinds = {"regret_linear", "regret_loglog", "pseudo_regret_loglog", "model_use", "choices", "run_lengths", "endings"}
    assert kinds | {"against_algorithm_test_scale", "heat_map_algorithm_penalty_scale_algorithm_test_scale"} <= set(
        names
    )
    assert all(source.startswith("data:") for source in re.findall(r'(?:src|href)="([^"]*)', text))
    for name in names:
        assert (folder / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (folder / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")


def test_odd_names_stay_text(store, odd_names, cli):
    folder = report_folder(store)
    text, latex, markdown = ((folder / name).read_text() for name in ("report.html", "tables.tex", "tables.md"))
    assert "<script" not in text
    assert r"\<script\>" in markdown
    assert r"50\%\_of \$x\$ \& \textbackslash{}LaTeX" in latex
    cells = [row["algorithm.name"] for row in csv.DictReader(io.StringIO(cli("export", f"tracking.uri={store}").out))]
    assert "'" + odd_names[1] in cells
    for name in odd_names:
        assert name in html.unescape(text)
        assert latex_text(name) in latex
        assert (
            oms_tracking.load(uri=str(store), where={"algorithm.name": name}).final["algorithm.name"].tolist()
            == [name] * 2
        )
    with pytest.raises(InputError, match="no run matches"):
        oms_tracking.load(uri=str(store), where={"algorithm.name": "%"})
    assert style.text("$x$") == r"\$x\$"


def test_odd_model_names_become_distinct_metric_keys(cli):
    cli("run", "models=context_trees", "+models.trees={a:[[0]],b:[[1]]}", *QUICK)
    keys = [mlflow_key(f"model_share/{name}") for name in ("=a", "+a", "../x", "a/b", "", "é" * 300)]
    assert len(set(keys)) == 6
    for key in keys:
        Store(None).client.log_metric(runs_in()[0].info.run_id, key, 1.0)
    assert set(keys) <= set(runs_in()[0].data.metrics)


def test_exports_agree_with_mlflow_and_with_the_python_call(store, cli):
    results = oms_tracking.load(uri=str(store))
    for table in ("final", "curves", "episodes"):
        cli("export", "--table", table, "-o", f"{table}.parquet", f"tracking.uri={store}")
        pd.testing.assert_frame_equal(pd.read_parquet(f"{table}.parquet"), getattr(results, table))
    cli("export", "--table", "curves", "-o", "curves.csv", f"tracking.uri={store}")
    curves = pd.read_csv("curves.csv")
    for run in runs_in(store):
        rows = curves[curves["run_id"] == run.info.run_id]
        assert list(zip(rows["t"], rows["regret"], strict=True)) == history(run, "regret", store)
    assert set(results.episodes.groupby("run_id")["length"].sum()) == {20_000}


def test_only_runs_that_differ_in_the_seed_alone_are_averaged(cli):
    for change in ("seed=0", "seed=1", "sweep.fresh=true", "algorithm.delta=0.1", "horizon=1000"):
        cli("run", *QUICK, change)
    study = Study.load(Launches(Store(None)), [], {"env.name": "recall"})
    assert sorted(len(group.runs) for group in study.groups) == [1, 1, 2]
    panel = max(study.panels, key=lambda panel: len(panel.groups))
    assert len(study.panels) == 2
    assert {row[1]: "[" in row[2] for row in tables.ranking(panel, "regret").rows} == {"1": False, "2": True}


def test_a_bound_and_lost_seeds_are_shown(cli):
    assert "against an upper bound" in cli("run", "env=tiger", "models=hidden_state", *QUICK).out
    study = Study.load(Launches(Store(None)), [], {})
    study.groups[0].failed, study.groups[0].missing = {4}, {5, 6}
    files = page.build(study)
    for name in ("report.html", "tables.md", "tables.tex"):
        assert "against an upper bound" in files[name]
        assert "1 (1 failed, 2 missing)" in files[name]


def labels_of(drawing):
    return [text.get_text() for legend in drawing.figure.legends for text in legend.get_texts()]


def test_negative_regret_and_the_theorem_are_drawn(store):
    study = Study.load(Launches(Store(str(store))), [], {})
    study.groups[-1].curves["regret"] *= -1
    drawing = next(drawing for drawing in page.drawings(study) if drawing.name == "regret_loglog")
    assert {"mean ≤ 0, off the log scale", "Theorem 1's bound"} <= set(labels_of(drawing))
    assert (
        sum(line.get_color() == "#555555" for line in drawing.figure.axes[0].lines) == 1
    )  # only the paper's constants


@pytest.mark.parametrize("count", [2, 12])
def test_nothing_overlaps_or_is_cut_off(store, count):
    loaded = Study.load(Launches(Store(str(store))), [], {})
    groups = []
    for name, group in zip(list(style._LOOKS)[:count], loaded.groups * 2, strict=False):
        config = group.configuration.config | {"algorithm": {"name": name, "_target_": "x.y"}}
        groups.append(type(group)(replace(group.configuration, config=config), group.runs))
    study = Study(loaded.store, loaded.sweeps, groups)
    study.sweeps[0].manifest.tuning = {
        "metric": "regret",
        "trials": [{"settings": {"a": n, "b": f"c{n}"}, "score": n} for n in (1, 90)],
    }
    for drawing in page.drawings(study):
        figure = drawing.figure
        FigureCanvasAgg(figure).draw()
        boxes = [part.get_tightbbox() for part in (*figure.axes, *figure.legends)]
        assert all(figure.bbox.padded(1).contains(*corner) for box in boxes for corner in box.corners()), drawing.name
        assert not any(a.padded(-1).overlaps(b.padded(-1)) for a, b in combinations(boxes, 2)), drawing.name


def test_an_algorithm_keeps_its_colour():
    alone, among = style.looks([("a", "blb")]), style.looks([("x", "oms"), ("a", "blb"), ("b", "blb")])
    assert alone["a"] == among["a"] != among["b"]
    assert among["a"]["color"] == among["b"]["color"] != among["x"]["color"]


def test_own_and_built_in_agents_share_a_panel_until_the_environment_changes(cli, folder):
    shutil.copytree(EXAMPLES, folder, dirs_exist_ok=True)
    task = ("run", "env=custom", "env._target_=my_env.blinker", "models.lengths=[3]", *QUICK)
    cli(*task)
    cli(*task, "algorithm=custom", "algorithm._target_=my_agent.Bonus")
    Path("my_env.py").write_text(Path("my_env.py").read_text().replace("period: int = 3", "period: int = 2"))
    cli(*task)
    panels = Study.load(Launches(Store(None)), [], {"env.name": "custom"}).panels
    assert sorted(len(panel.groups) for panel in panels) == [1, 2]


def test_a_brackets_width_is_in_every_table_and_figure_of_regret(cli, folder):
    shutil.copy(EXAMPLES / "drift.pomdp", folder)
    for scale in (1, 0.1):
        for seed in (0, 1):
            out = cli(
                "run",
                "env=file",
                "env.path=drift.pomdp",
                "effort=0.001",
                f"algorithm.test_scale={scale}",
                f"seed={seed}",
                *QUICK,
            ).out
    metrics = runs_in()[0].data.metrics
    slack = 2000 * (metrics["truth/gain_high"] - metrics["truth/gain_low"])
    words = f"up to {tables.number(slack)} of it is the bracket's width"
    assert (metrics["regret_slack"], words in out) == (pytest.approx(slack), True)

    study = Study.load(Launches(Store(None)), [], {"env.name": "file"})
    assert [words in title for title in re.findall("### (.*)", page.build(study)["tables.md"])] == [True, True]
    for drawing in page.drawings(study):
        ax = drawing.figure.axes[0]
        if "regret" in ax.get_ylabel():
            shown = " ".join(" ".join([ax.get_ylabel(), *(text.get_text() for text in ax.texts)]).split())
            assert f"up to {tables.number(slack)}" in shown, drawing.name
    assert oms_tracking.load(where={"env.name": "file"}).final["regret_slack"].tolist() == [pytest.approx(slack)] * 4
    cli("run", "env=file", "env.path=drift.pomdp", *QUICK)
    assert (
        len(Study.load(Launches(Store(None)), [], {"env.name": "file"}).panels) == 2
    )  # another effort is another yardstick


def test_a_policy_is_listed_drawn_and_exported_with_odd_names_as_text(cli):
    Path("odd.csv").write_text("s,a,next,p,r\n<b>$x,=go,two,1,1\ntwo,=go,two,0.5,0\ntwo,=go,<b>$x,0.5,0")
    cli("run", "env=file", "env.path=odd.csv", "models=observation", *QUICK)
    study = Study.load(Launches(Store(None)), [], {})
    text = page.build(study, "score")["report.html"]
    assert "<td>&lt;b&gt;$x</td><td>=go</td>" in text
    (ax,) = next(drawing for drawing in page.drawings(study) if drawing.name == "policies").figure.axes
    assert sorted(label.get_text() for label in ax.texts) == [r"<b>\$x", "<b>\\$x\n▸ =go", "two", "two\n▸ =go"]
    rows = list(csv.DictReader(io.StringIO(cli("export", "--table", "policies").out)))
    assert ({row["action"] for row in rows}, sum(int(row["visits"]) for row in rows)) == ({"'=go"}, 2000)
