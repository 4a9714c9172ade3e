"""An environment with its models, and everything derived from the two that runs can share."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Literal

from oms import limits
from oms.arrays import Ints
from oms.environments.live import Environment, LiveEnvironment
from oms.environments.tabular import TabularEnvironment
from oms.errors import InputError
from oms.models.base import Model, ModelSequence
from oms.models.product import Product, tabulate
from oms.simulation.tables import Tables, build_tables
from oms.truth.markov import Verdict, decide
from oms.truth.reference import Reference, find_optimum, fully_observed

Models = Sequence[Model] | ModelSequence
RegretAgainst = Literal["optimal_gain", "upper_bound", "nothing"]


class Problem:
    def __init__(self, env: Environment, models: Models) -> None:
        check_environment(env)
        self.env = env
        self.sequence = models if isinstance(models, ModelSequence) else None
        self.models = [] if isinstance(models, ModelSequence) else checked_models(models)
        self.has_oracle = any(model.oracle for model in self.models)
        if self.has_oracle and not isinstance(env, TabularEnvironment):
            raise InputError("an oracle model needs an environment with a transition table")

    @property
    def is_compiled(self) -> bool:
        """Whether runs use the compiled engine and not the step-by-step driver."""
        return self.sequence is None and all(self.products)

    @cached_property
    def products(self) -> list[Product | None]:
        env = self.env
        return [tabulate(env, m) if m.finite and isinstance(env, TabularEnvironment) else None for m in self.models]

    @cached_property
    def verdicts(self) -> list[Verdict]:
        return [decide(product) if product else Verdict(None) for product in self.products]

    @cached_property
    def fully_observed(self) -> Reference:
        assert isinstance(self.env, TabularEnvironment)
        return fully_observed(self.env)

    @cached_property
    def optimum(self) -> Reference | None:
        if not isinstance(self.env, TabularEnvironment):
            return None
        if self.env.history_reveals_state:
            return self.fully_observed
        pairs = zip(self.products, self.verdicts, strict=True)
        return find_optimum(self.env, [(p, v.mdp) for p, v in pairs if p and v.mdp and not p.model.oracle])

    @property
    def optimal_gain(self) -> float | None:
        if isinstance(self.env, LiveEnvironment):
            return self.env.optimal_gain
        return self.optimum.solution.gain if self.optimum else None

    @cached_property
    def reference(self) -> Reference | None:
        """What regret is measured against. An agent with an oracle can reach the fully observed gain."""
        if isinstance(self.env, LiveEnvironment):
            return None
        return self.fully_observed if self.has_oracle else self.optimum or self.fully_observed

    @property
    def reference_gain(self) -> float | None:
        return self.reference.solution.gain if self.reference else self.optimal_gain

    @property
    def regret_against(self) -> RegretAgainst:
        if self.reference:
            return "optimal_gain" if self.reference.exact else "upper_bound"
        return "nothing" if self.optimal_gain is None else "optimal_gain"

    @cached_property
    def with_optimal_policy(self) -> tuple["Problem", Ints]:
        """The same environment with the reference model alone, and that model's optimal policy."""
        if self.reference is None:
            raise InputError("the optimal agent needs an environment with a transition table")
        product = self.reference.product
        alone = Problem(self.env, [product.model])
        alone.reference = self.reference
        alone.products = [product.including_start_up()]
        return alone, self.reference.solution.policy

    @cached_property
    def tables(self) -> Tables:
        """The compiled engine's tables; for the step-by-step driver, those of the environment alone."""
        assert self.reference is not None
        return build_tables([p for p in self.products if p] if self.is_compiled else [], self.reference)


def check_environment(env: Environment) -> None:
    if not isinstance(env, TabularEnvironment | LiveEnvironment):
        raise InputError(f"an environment must be a TabularEnvironment or a LiveEnvironment, not {env!r:.80}")
    if not (getattr(env, "actions", 0) >= 1 and env.reward_range[0] < env.reward_range[1]):
        raise InputError(f"{type(env).__name__} needs `actions` of at least 1, and a `reward_range` with low < high")


def checked_models(models: Sequence[Model]) -> list[Model]:
    if not isinstance(models, Sequence):
        raise InputError(f"models must be a list of oms.Model, not {models!r:.80}")
    if not models:
        raise InputError("no models were given; a run needs at least one")
    limits.check("models", len(models), limits.MODELS)
    for model in models:
        if not isinstance(model, Model):
            raise InputError(f"a model must be an instance of oms.Model, not {model!r:.80}")
    for name, count in Counter(model.name for model in models).items():
        if count > 1:
            raise InputError(f"{count} models are called {name!r}; each needs its own name")
    return list(models)
