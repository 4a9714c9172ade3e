"""Posterior sampling over models, and then over the MDPs of the model drawn. Our own heuristic: it has no regret bound.

A model's weight is its evidence for the rewards, divided by the best Bayes factor that any other model gives
against its being Markov. So a model pays for a feature only if that predicts rewards, or the model's own next
state. When no model is Markov the posterior can mislead, so rival policies then compete on realised reward.
"""

from math import log, sqrt

import numpy as np

from oms.agents.base import Agent
from oms.agents.track_record import SHORTEST_TURN, TrackRecords
from oms.experience import Experience, Statistics
from oms.phase import Outcome, Phase, RewardTest
from oms.planning.evidence import evidence_against, reward_evidence
from oms.planning.sampling import draw_mdp, solve_dense
from oms.settings import NonNegative, Positive, settings


@settings
class PosteriorSelection(Agent):
    reads_joint_events = True

    prior_weight: Positive = 1.0  # of the Dirichlet priors that models are compared under
    growth: NonNegative = 0.02  # an episode may last this fraction of the time so far
    doubt: Positive = 15.0  # the log Bayes factor from which the posterior is no longer trusted

    def start(self, experience: Experience, rng: np.random.Generator) -> None:
        self.rng, self.last_length = rng, 1
        self.posterior = TrackRecords(1)
        # (model, chance of a random action): in a model that is not Markov, a deterministic policy can loop for ever.
        self.entrants = [(0, 1.0), *((m, chance) for m in range(experience.models) for chance in (0.0, 0.3))]
        self.rivals = TrackRecords(len(self.entrants))
        self.entrant: int | None = None

    def plan(self, experience: Experience) -> Phase:
        t, statistics = experience.t, [experience.statistics(m) for m in range(experience.models)]
        model, deficit = self.draw_model(statistics, experience)
        self.entrant, chance, length = None, 0.0, max(self.last_length + 1, int(self.growth * t))
        if self.posterior.steps[0] >= 50 * sqrt(t) and (deficit > self.doubt or self.rivals_are_cheap(t)):
            self.entrant, turn = self.rivals.pick(t, self.rng)
            (model, chance), length = self.entrants[self.entrant], min(length, turn)
            statistics[model] = experience.statistics(model, own=True)

        plan = solve_dense(*draw_mdp(statistics[model], None, self.rng))
        greedy = np.eye(experience.actions)[plan.policy]
        return Phase(
            model=model,
            policy=(1 - chance) * greedy + chance / experience.actions,
            length=length,
            caps=statistics[model].visits + 1,  # as in TSDE
            test=None if self.entrant is not None else RewardTest(rate=plan.gain, constant=1.0, per_root_step=2.0),
            gain=plan.gain,
            span=plan.span,
        )

    def draw_model(self, statistics: list[Statistics], experience: Experience) -> tuple[int, float]:
        """A model drawn by its weight, and the log evidence that it is not Markov."""
        evidence = np.array([reward_evidence(counts, self.prior_weight) for counts in statistics])
        noise = self.rng.gumbel(size=len(evidence))  # the largest log weight plus this noise is a draw by weight
        columns = {m: (table, column) for table in experience.joint_events() for column, m in enumerate(table.models)}
        weights = np.full(len(evidence), -np.inf)
        for m in np.argsort(-evidence - noise):
            if evidence[m] + noise[m] <= (weights + noise).max():
                break  # refutation only lowers a weight, so no later model can win
            weights[m] = evidence[m] - max(0.0, evidence_against(*columns[m], self.prior_weight).max())
        model = int((weights + noise).argmax())
        cost_of_size = statistics[model].n.size * log(experience.t)  # falling this far behind refutes nothing
        return model, float(max(evidence[model], evidence.max() - cost_of_size) - weights[model])

    def rivals_are_cheap(self, t: int) -> bool:
        """Whether their turns, with one more, would have cost little. They do when the posterior earns little."""
        rate = self.posterior.recent_reward[0] / self.posterior.recent_steps[0]
        loss = (self.rivals.recent_steps.sum() + SHORTEST_TURN) * rate - self.rivals.recent_reward.sum()
        return bool(loss < log(t) / 4)

    def review(self, outcome: Outcome, experience: Experience) -> None:
        self.last_length = outcome.length
        if self.entrant is None:
            self.posterior.add(0, outcome.length, outcome.reward)
        else:
            self.rivals.add(self.entrant, outcome.length, outcome.reward)
