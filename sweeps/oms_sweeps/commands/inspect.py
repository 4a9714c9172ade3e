"""`oms inspect`"""

import json
from typing import Any

from oms import InputError, Policy
from oms_sweeps.config.composer import Composer, argument_parser
from oms_sweeps.config.expansion import Request
from oms_sweeps.jobs.building import Builder
from oms_sweeps.jobs.freezing import freeze
from oms_sweeps.jobs.snapshot import Snapshot
from oms_tracking.report.text_table import Table


def main(arguments: list[str]) -> int:
    parser = argument_parser("inspect")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--policy", action="store_true", help="also print the best known policy")
    flags = parser.parse_intermixed_args(arguments)
    composer = Composer(flags)
    if flags.help:
        print("oms inspect [--json] [--policy] OVERRIDES prints the ground truth for the config of `oms run`.\n")
    if composer.show(parser):
        return 0
    snapshot = Snapshot(composer.folders)
    entries = freeze(Request.of(composer, flags.overrides, is_sweep=True).configs(), snapshot)
    problems = {json.dumps([c.config[key] for key in ("env", "models", "extra_models")]) for c, _ in entries}
    if len(problems) > 1:
        raise InputError(f"oms inspect takes one environment with its models, and these overrides give {len(problems)}")
    truth = Builder(entries[0][0], snapshot.files).full_truth(with_policy=flags.policy)
    print(json.dumps(truth, indent=2, allow_nan=False) if flags.json else _as_text(truth))
    return 0


def _as_text(truth: dict[str, Any]) -> str:
    def shown(value: float | None, otherwise: str = "") -> str:
        return otherwise if value is None else f"{value:.8g}"

    between = "{:.9g} to {:.9g}".format(*truth["gain_bounds"]) if truth["gain_bounds"] else "unknown"
    lines = [
        f"optimal gain         {shown(truth['optimal_gain'], between)}",
        f"random play          {shown(truth['random_gain'], 'unknown')}",
        f"fully observed gain  {shown(truth['fully_observed_gain'], 'unknown')}",
        f"reward range         {' to '.join(map(shown, truth['reward_range']))}",
    ]
    if truth["theorem"]:
        bound = "nothing" if truth["regret_bound"] is None else f"{truth['regret_bound']:.3g}"
        lines.append(f"Theorem 1            bounds regret by {bound} at T = {truth['horizon']:,}")
        lines.append(f"                     and is below T from T = {truth['bound_informative_from']:.3g}")
    rows, notes = [], []
    for model in truth["models"]:
        name, verdict = model["name"], {True: "yes", False: "no", None: "unknown"}[model["markov"]]
        figures = [shown(model.get(key)) for key in ("states", "gain", "bias_span", "diameter")]
        if not figures[1] and model["gain_at_least"] is not None:
            figures[1] = f"≥ {shown(model['gain_at_least'])}"
        rows.append([name + " (oracle)" * model.get("oracle", False), verdict, *figures])
        if example := model.get("counterexample"):
            notes.append(
                f"{name} is not Markov. These histories share a state, but the chance that {example['event']} is"
            )
            notes += [
                f"  {p:.6g} after: {h}" for p, h in zip(example["probabilities"], example["histories"], strict=True)
            ]
        if "note" in model:
            notes.append(f"{name}: {model['note']}")
    table = Table("", ["model", "Markov", "states", "gain", "bias span", "diameter"], rows, text_columns=2).plain()
    warnings = [f"warning: {warning}" for warning in truth["warnings"]]
    if any(row[3].startswith("≥") for row in rows):
        notes.insert(0, "≥ marks a lower bound: the gain of the best policy that was found on the model's states.")
    policy = [str(Policy.from_data(truth["policy"]))] if "policy" in truth else []
    return "\n\n".join("\n".join(part) for part in (lines, [table] if rows else [], notes, policy, warnings) if part)
