"""Spend samples where they can change the answer: on hypotheses that may yet lead, and on leaders too close to call."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit

from jaxsource.rank.clamped.case import Case
from jaxsource.rank.clamped.engine import Engine, Kind
from jaxsource.rank.clamped.field import Field, make_jobs, make_trials
from jaxsource.rank.clamped.plan import RACE_CELLS
from jaxsource.rank.clamped.tally import Tally, log_sum_exp
from jaxsource.rank.problem import Group
from jaxsource.runtime.batching import Request, Work

Scores = Float[np.ndarray, " hypothesis"]

INTAKE = 16  # hypotheses admitted in the first round; later rounds admit up to as many as are already in
SCOUTS = 3  # sampled first where samples are dear, to see whether they can explain the observations at all
NEIGHBOURS = 8
WORTH_A_LOOK = 0.01  # the probability that a hypothesis must be able to reach to be admitted
CLOSE_ENOUGH = 0.1  # the width of a probability's error bar at which its sampling stops
HOPELESS = 2.0  # effective samples, below which the answer is all but the screen's
OPERATIONS = 6e9  # the most that one group's race may take, at an effort of 1
SPEED_SPREAD = np.log(30)  # of the log-normal prior on the speed


class Race:
    """The hypotheses that get samples are *entrants*. The others keep the screen's guess, shifted to match."""

    def __init__(self, engine: Engine, group: Group, cases: Sequence[Case], field: Field) -> None:
        self.engine, self.group, self.cases, self.field = engine, group, cases, field
        self.entrants = np.zeros(0, int)
        self.tallies: list[Tally] = []
        self._over = False

    def run(self) -> Work[None]:
        """Race the whole field, within the budget. It can be run again after the field has grown."""
        self._over = False
        settings, speeds = self.engine.settings, len(set(self.field.speed.tolist()))
        cost = sum(self.engine.block_cost(case.cascade.node) for case in self.cases)
        affordable = max(settings.effort * np.clip(OPERATIONS / cost, 3 * INTAKE, 2048 / len(self.cases)), INTAKE)
        limit = self._blocks_used() + affordable * np.sqrt(speeds)
        if not len(self.entrants):
            if INTAKE * cost > OPERATIONS and settings.sources == 1 and not settings.samples:
                yield from self.sample(self.favourites(SCOUTS))
                if self.support() < HOPELESS:
                    return
            first = self.favourites(INTAKE if speeds == 1 else INTAKE // 4)
            yield from self.sample(first[~np.isin(first, self.entrants)])
        while True:
            room = limit - self._blocks_used()
            newcomers = self._promising()[: int(np.clip(room * 0.6, 0, max(INTAKE, len(self.entrants))))]
            blocks = self._closer_look(np.inf if settings.samples else room - len(newcomers))
            if not len(newcomers) and all((b == t.blocks).all() for b, t in zip(blocks, self.tallies, strict=True)):
                self._over = True
                return
            yield from self.sample(newcomers, blocks)

    def support(self) -> float:
        """The effective samples that a typical cascade has, for the best of the screen's favourites."""
        return float(np.median([tally.estimate().support for tally in self.tallies]))

    def favourites(self, count: int) -> Int[np.ndarray, " hypothesis"]:
        """The best `count` by the screen, at each speed."""
        order = np.argsort(
            -(self.log_prior() + self.group.weight * (self.field.guess + self._log_unseen())), stable=True
        )
        return np.concatenate(
            [order[self.field.speed[order] == speed][:count] for speed in np.unique(self.field.speed)]
        )

    def sample(self, newcomers: Int[np.ndarray, " new"], blocks: Sequence[np.ndarray] | None = None) -> Work[None]:
        """Give the newcomers their first block, and bring each cascade's entrants up to `blocks`."""
        blocks = [tally.blocks for tally in self.tallies] if blocks is None else blocks
        self._admit(newcomers)
        requests, places = [], []
        for position, tally in enumerate(self.tallies):
            wanted = np.append(blocks[position] if blocks else [], np.ones(len(newcomers)))
            for block in range(int(wanted.max())):
                rows = np.flatnonzero((tally.blocks <= block) & (block < wanted))
                for held, job in make_jobs(self.engine, tally.case, tally.trials, tally.speed, rows):
                    requests.append(Request(Kind("race", len(job.episode.node), block), job))
                    places.append((tally, held))
        answers = yield requests
        for (tally, held), means in zip(places, answers, strict=True):
            tally.add(held, means)

    def log_prior(self) -> Scores:
        return self.group.log_prior[self.field.sources].sum(1) - (np.log(self.field.speed) / SPEED_SPREAD) ** 2 / 2

    def log_evidence(self) -> Scores:
        """Up to a constant. A hypothesis without samples is never put ahead of all that have them."""
        guess, sampled = self.field.guess + self._log_unseen(), self._sampled_evidence()
        evidence = guess + self._shift(sampled - guess[self.entrants])[0]
        if self._over:
            evidence += self._tail_lift(guess, sampled)
        if self.group.weight > 0:
            prior = self.log_prior() / self.group.weight
            evidence = np.minimum(evidence, (prior[self.entrants] + sampled).max() - prior - 0.01)
        evidence[self.entrants] = sampled
        return evidence

    def log_posterior(self) -> Scores:
        score = self.log_prior() + self.group.weight * self.log_evidence()
        return score - log_sum_exp(score)

    def error(self) -> Float[np.ndarray, " entrant"]:
        """The Monte Carlo error of each entrant's log posterior."""
        return self.group.weight * np.sqrt(sum(tally.estimate().variance for tally in self.tallies))

    def _admit(self, newcomers: Int[np.ndarray, " new"]) -> None:
        if not len(newcomers):
            return
        field, lanes = self.field.take(newcomers), self.engine.plan.lanes["race"]
        self.entrants = np.append(self.entrants, newcomers)
        for position, case in enumerate(self.cases):
            trials = make_trials(self.engine, case, position, field, RACE_CELLS)
            tally = Tally(case, trials, field.speed, field.guesses[:, position].astype(np.float64), lanes)
            if position < len(self.tallies):
                self.tallies[position].extend(tally)
            else:
                self.tallies.append(tally)

    def _blocks_used(self) -> float:
        return sum(tally.blocks.sum() for tally in self.tallies) / len(self.cases)

    def _log_unseen(self) -> Scores:
        """The chance that the sources didn't report, in each cascade where they didn't."""
        unseen = np.full(self.engine.graph.size, len(self.cases))
        for case in self.cases:
            unseen[case.cascade.node] -= 1
        return (unseen * np.log(np.maximum(1 - self.engine.reported, 1e-300)))[self.field.sources].sum(1)

    def _sampled_evidence(self) -> Float[np.ndarray, " entrant"]:
        """Each time is a density, which scales with the speed; an unknown start absorbs one of them."""
        times = sum(case.count - (case.known_lag is None) for case in self.cases)
        evidence = sum(tally.estimate().log_evidence for tally in self.tallies)
        return evidence + self._log_unseen()[self.entrants] + times * np.log(self.field.speed[self.entrants])

    def _shift(self, misses: Float[np.ndarray, " entrant"]) -> tuple[Scores, float]:
        """How far the screen's guesses fell short, typically, at each hypothesis's speed; and the spread of that.

        Both are taken from the entrants that the screen liked less, since those without samples resemble them.
        """
        speeds, which = np.unique(self.field.speed, return_inverse=True)
        guess, same = self.field.guess[self.entrants], which[self.entrants] == np.arange(len(speeds))[:, None]
        lesser = [misses[own & (guess <= np.median(guess[own]))] for own in same]
        typical = np.array([np.median(part) for part in lesser])
        above = np.maximum(np.concatenate([part - middle for part, middle in zip(lesser, typical, strict=True)]), 0)
        return typical[which], float(np.sqrt(2 * np.mean(above**2) + 0.1))

    def _tail_lift(self, guess: Scores, sampled: Float[np.ndarray, " entrant"]) -> Scores:
        """Where the entrants show the screen to be too steep, it underrates the many hypotheses far below them."""
        lift = np.zeros(len(guess))
        for same in self.field.speed == np.unique(self.field.speed)[:, None]:
            x, y = guess[self.entrants][same[self.entrants]], sampled[same[self.entrants]]
            if len(x) >= INTAKE and x.std() > 1e-3:
                slope = np.clip(np.cov(x, y, bias=True)[0, 1] / x.var(), 0.25, 1)
                lift[same] = (1 - slope) * np.maximum(np.quantile(x, 0.25) - guess[same], 0)
        return lift

    def _promising(self) -> Int[np.ndarray, " new"]:
        """Hypotheses without samples that could matter if the screen underrates them, best first."""
        spread = self._shift(self._sampled_evidence() - (self.field.guess + self._log_unseen())[self.entrants])[1]
        log_posterior = self.log_posterior()
        hope = log_posterior + 3 * spread * self.group.weight
        # Whatever the screen says, the leader's closest neighbours are much like the leader.
        leader = log_posterior.argmax()
        near = np.isin(self.field.sources[:, 0], self.engine.closest(self.field.sources[leader, 0], NEIGHBOURS))
        near &= np.abs(np.log(self.field.speed / self.field.speed[leader])) < 0.25
        hope[near & (self.log_prior() > self.log_prior()[leader] - 3)] = np.inf
        hope[self.entrants] = -np.inf
        hopeful = np.flatnonzero(hope > (np.log(WORTH_A_LOOK) if len(self.field) > 2 * INTAKE else -np.inf))
        return hopeful[np.argsort(-hope[hopeful], stable=True)]

    def _closer_look(self, room: float) -> list[Int[np.ndarray, " entrant"]]:
        """For each cascade, how many blocks each entrant should have next; about `room` more in all, at most."""
        plan, fixed = self.engine.plan, self.engine.settings.samples is not None
        log_p, error = np.minimum(self.log_posterior()[self.entrants], -1e-12), self.error()
        odds = log_p - np.log(-np.expm1(log_p))
        doubt = expit(odds + 2 * error) - expit(odds - 2 * error)
        chosen = odds + 2 * error > np.log(WORTH_A_LOOK) if fixed else doubt > CLOSE_ENOUGH

        have = np.array([tally.blocks for tally in self.tallies])
        variance = np.array([tally.estimate().variance for tally in self.tallies])
        noisy = fixed | (variance >= variance.mean(0) / 2)
        extra = np.where(
            chosen & noisy, (plan.most_blocks if fixed else np.minimum(4 * have, plan.most_blocks)) - have, 0
        )
        order = np.argsort(-doubt, stable=True)
        extra[:, order[np.cumsum(extra.mean(0)[order]) > room]] = 0
        return list(have + extra)
