"""The tables and the figure of the studies at long horizons. It runs their presets, unless ./oms-results holds them."""

from math import sqrt
from typing import Any

import numpy as np
import pandas as pd
from common import HERE
from matplotlib import pyplot
from matplotlib.axes import Axes
from scipy import stats

import oms
import oms_sweeps
from oms import environments, models

COLOURS = {"oms": "#0072B2", "blb": "#009E73", "iblb": "#E69F00", "ucrl2": "#332288"}
GUIDE: dict[str, Any] = {"color": "#777777", "linestyle": ":", "linewidth": 1}
JAKSCH = 0.015 * sqrt(40 * 10 * 10)  # times √T, with the preset's D, S and A


def estimate(values: Any) -> str:
    return f"{np.mean(values):.4g} ± {stats.sem(values) * stats.t.ppf(0.975, len(values) - 1):.2g}"


def slope(x: Any, y: Any) -> float:
    return float(np.polyfit(np.log(np.asarray(x, dtype=float)), np.log(y), 1)[0])


def curves(preset: str) -> pd.DataFrame:
    return oms_sweeps.run([f"+experiment={preset}"]).curves


def last(table: pd.DataFrame) -> pd.DataFrame:
    return table[table.t == table.horizon]


def theorem(ax: Axes) -> None:
    table = curves("theorem_1")
    tasks = {"riverswim": [1], "recall": range(4), "cue": range(8)}
    for (name, lengths), colour in zip(tasks.items(), ("#0072B2", "#D55E00", "#009E73"), strict=True):
        env, runs = getattr(environments, name)(), table[table["env.name"] == name]
        mean, horizons = runs.groupby("t").pseudo_regret.mean(), 10 ** np.arange(4, 16)
        truths = [oms.inspect(env, models.windows(env, lengths), horizon=horizon) for horizon in horizons.tolist()]
        ax.plot(mean.index, mean, color=colour, label=name)
        ax.plot(horizons, [truth["regret_bound"] for truth in truths], color=colour, linestyle="--")
        bound, informative = truths[-1]["regret_bound"], truths[-1]["bound_informative_from"]
        finals = last(runs)
        print(name, estimate(finals.pseudo_regret), f"largest regret {finals.regret.max():.2g}", end="; ")
        print(f"bound {bound:.2g}, below T from {informative:.2g}; leap_bound {finals.leap_bound.max():.1g}")
    ax.plot([1e4, 1e15], [1e4, 1e15], **GUIDE, label="T")
    ax.set(title="OMS, and Theorem 1's bound (dashed)", xlabel="step", xlim=(1e4, 1e15), ylim=(1e2, 1e16))


def worst_case(ax: Axes) -> None:
    for name, runs in last(curves("worst_case")).groupby("algorithm.name"):
        by_horizon = runs.groupby("horizon").pseudo_regret
        mean = by_horizon.mean()
        ax.plot(mean.index, mean, marker="o", color=COLOURS[str(name)], label=name)
        print(name, [estimate(values / sqrt(horizon)) for horizon, values in by_horizon], end="; ")
        print(f"exponent from 1e10 {slope(mean.index[-3:], mean.iloc[-3:]):.2f}, from 1e12", end=" ")
        print(f"{slope(mean.index[-2:], mean.iloc[-2:]):.2f}")
    ax.plot(mean.index, JAKSCH * np.sqrt(mean.index), **GUIDE, label="0.015 √(DSAT)")
    ax.set(title="Each horizon's hardest MDP", xlabel="horizon")


def rates(ax: Axes) -> None:
    for label, runs in curves("rates").groupby("configuration"):
        mean = runs.groupby("t").pseudo_regret.mean()
        late = mean[mean.index >= 1e12]
        print(label, estimate(last(runs).pseudo_regret), f"exponent {slope(late.index, late):.2f}")
        if runs["env.name"].iloc[0] == "factored":
            name = runs["algorithm.name"].iloc[0]
            ax.plot(mean.index, mean, color=COLOURS[name], label=name)
    ax.plot([1e9, 1e15], [2e6, 2e10], **GUIDE, label="slope 2/3")
    ax.set(title="OMS and its predecessors on factored", xlabel="step", xlim=(1e4, 1e15), ylim=(1e2, 1e12))


def settled_models(ax: Axes) -> None:
    table = last(curves("settled_models"))
    by_size = table.groupby(table["models.count"] + 1)
    mean = by_size.pseudo_regret.mean()
    for size, runs in by_size:
        print(size, estimate(runs.pseudo_regret / 1e6), f"eliminations {runs.eliminations.mean():.1f}")
    print(f"exponent {slope(mean.index, mean):.2f}; from 32 models {slope(mean.index[4:], mean.iloc[4:]):.2f}")
    ax.plot(mean.index, mean, marker="o", color=COLOURS["oms"], label="oms")
    ax.plot(mean.index, mean.iloc[0] * np.sqrt(mean.index / 2), **GUIDE, label="slope 1/2")
    ax.set(title="OMS after 10¹² steps", xlabel="models")


if __name__ == "__main__":
    figure, axes = pyplot.subplots(2, 2, figsize=(9, 6.5), layout="constrained")
    for study, panel in zip((theorem, worst_case, rates, settled_models), axes.flat, strict=True):
        print(f"\n{study.__name__}")
        study(panel)
        panel.set(xscale="log", yscale="log", ylabel="mean pseudo-regret")
        panel.legend(frameon=False)
    figure.savefig(HERE.parent / "docs/studies.png", dpi=110)
