"""Everything that is known exactly about an environment and its models, as plain data."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from oms.environments.tabular import TabularEnvironment
from oms.errors import PlanningError
from oms.planning.exact import diameter, solve
from oms.planning.mdp import MDP
from oms.problem import Problem
from oms.truth.theorem import Theorem1

FORMAT = 1
DIAMETER_STATES = 300  # the diameter takes time of order S⁴


def describe(problem: Problem, horizon: int, delta: float) -> dict[str, Any]:
    models = [_describe_model(problem, index) for index in range(len(problem.models))]
    theorem = _theorem(problem, models, delta)
    tabular = isinstance(problem.env, TabularEnvironment)
    return {
        "format": FORMAT,
        "optimal_gain": problem.optimal_gain,
        "fully_observed_gain": problem.fully_observed.solution.gain if tabular else None,
        "regret_against": problem.regret_against,
        "reward_range": list(problem.env.reward_range),
        "models": models,
        "horizon": horizon,
        "regret_bound": theorem.bound(horizon) if theorem else None,
        "bound_informative_from": theorem.informative_from() if theorem else None,
        "theorem": asdict(theorem) if theorem else None,
        "warnings": problem_warnings(problem),
    }


def _describe_model(problem: Problem, index: int) -> dict[str, Any]:
    model, product, verdict = problem.models[index], problem.products[index], problem.verdicts[index]
    facts: dict[str, Any] = {"name": model.name, "states": product and product.states, "markov": verdict.markov}
    if model.oracle:
        facts["oracle"] = True
    if product is None:
        return facts | {"note": "runs step by step, so nothing is known about it in advance"}
    if verdict.counterexample:
        return facts | {"counterexample": asdict(verdict.counterexample)}
    if verdict.mdp is None:
        return facts | {"note": "too large to decide whether it is Markov"}
    # In a Markov model the recurrent states are closed, because every history in a state has the same successors.
    recurrent = verdict.mdp.restricted(np.arange(verdict.mdp.states) < product.states)
    facts |= {"gain": solve(verdict.mdp).gain, "bias_span": float(solve(recurrent).bias.max()), "diameter": None}
    if recurrent.states > DIAMETER_STATES:
        return facts | {"note": f"the diameter is skipped above {DIAMETER_STATES} states"}
    try:
        longest = diameter(recurrent)
    except PlanningError as error:
        return facts | {"note": str(error)}
    return facts | ({"diameter": longest} if math.isfinite(longest) else {"note": "the diameter is infinite"})


def _theorem(problem: Problem, models: list[dict[str, Any]], delta: float) -> Theorem1 | None:
    """The theorem holds for every optimal Markov model; take the one with the smallest leading factor."""
    if not problem.is_compiled or problem.reference is None:
        return None
    low, high = problem.env.reward_range
    best = problem.reference.solution.gain
    optimal = [m for m in models if m.get("diameter") is not None and m["gain"] >= best - 1e-9 * (high - low)]
    if not optimal:
        return None
    chosen = min(optimal, key=lambda m: 2 * m["diameter"] * m["states"] + math.sqrt(m["states"]))
    return Theorem1(
        gain=(chosen["gain"] - low) / (high - low),
        diameter=chosen["diameter"],
        markov_states=chosen["states"],
        total_states=sum(m["states"] for m in models),
        actions=problem.env.actions,
        models=len(models),
        delta=delta,
        reward_scale=high - low,
    )


def problem_warnings(problem: Problem) -> list[str]:
    """What would make a run's regret mean something other than a reader expects."""
    env = problem.env
    if not isinstance(env, TabularEnvironment):
        return []
    warnings, hidden = list(env.warnings), problem.fully_observed
    if problem.verdicts and all(verdict.markov is False for verdict in problem.verdicts):
        warnings.append("no model is Markov, so no regret bound applies and regret may grow linearly")
    if not hidden.mdp.is_weakly_communicating():
        warnings.append("the problem is not weakly communicating: some moves cannot be undone, so no bound applies")
    best = problem.reference or hidden
    worst_gain = -solve(MDP(best.mdp.transitions, -best.mdp.rewards, best.mdp.start)).gain
    if best.solution.gain - worst_gain <= 1e-10 * (env.reward_range[1] - env.reward_range[0]):
        warnings.append(f"every policy earns the same ({best.solution.gain:g} a step), so there is nothing to learn")
    if problem.regret_against == "upper_bound":
        warnings.append("regret is measured against the fully observed gain, an upper bound on the optimum")
    return warnings
