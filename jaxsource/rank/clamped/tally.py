"""One cascade's running means over blocks of samples, and the estimate that they give."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxsource.kernels.likelihood import EARLY_SILENCE, HEAD, JOINT, LATE_SILENCE, Means
from jaxsource.kernels.start_time import Trial
from jaxsource.rank.clamped.case import Case
from jaxsource.rank.clamped.plan import RACE_CELLS

Column = Float[np.ndarray, " entrant"]

_TAIL_WEIGHT, _TAIL_HALVING = 0.5, 50  # of the first observer after the head, and after how many more it is halved
_SCREEN_WORTH = 12.0  # in effective samples


class Estimate(NamedTuple):
    log_evidence: Column
    variance: Column  # of `log_evidence`, roughly
    effective_samples: Column  # of the head
    support: float  # the most of them among the screen's favourites


class Tally:
    """Sums of the kernels' `Means`, with a row for each entrant in the race."""

    def __init__(self, case: Case, trials: Trial, speed: Column, guess: Column, lanes: int) -> None:
        count = len(speed)
        self.case, self.trials, self.speed, self._guess, self._lanes = case, trials, speed, guess, lanes
        self.blocks = np.zeros(count, int)
        self._sums = Means(
            curves=np.full((count, 4, RACE_CELLS), -np.inf),
            squares=np.full((count, 2), -np.inf),
            singles=np.zeros((count, case.count, RACE_CELLS), np.float32),
        )
        self._estimate: Estimate | None = None

    def extend(self, other: "Tally") -> None:
        self.trials = Trial(*map(np.concatenate, zip(self.trials, other.trials, strict=True)))
        self._sums = Means(*map(np.concatenate, zip(self._sums, other._sums, strict=True)))
        self._guess = np.append(self._guess, other._guess)
        self.speed, self.blocks = np.append(self.speed, other.speed), np.append(self.blocks, other.blocks)

    def add(self, rows: Int[np.ndarray, " trial"], means: Means) -> None:
        sums, count = self._sums, len(rows)
        sums.curves[rows] = np.logaddexp(sums.curves[rows], means.curves[:count])
        sums.squares[rows] = np.logaddexp(sums.squares[rows], means.squares[:count])
        sums.singles[rows] += means.singles[:count, : self.case.count]
        self.blocks[rows] += 1
        self._estimate = None

    def estimate(self) -> Estimate:
        if self._estimate is None:
            self._estimate = self._combine()
        return self._estimate

    def _combine(self) -> Estimate:
        """φ_L's integral where enough samples bear on it, leaning on products of its parts where they don't."""
        (curves, singles), samples = self._log_means(), self.blocks * self._lanes
        head, mass = int(self.case.episode.head), self.trials.log_mass
        totals = log_sum_exp(curves[:, :2] + mass[:, None])
        squares = np.maximum(self._sums.squares - np.log(self.blocks)[:, None], -1e300)
        effective = np.exp(2 * totals - squares) * samples[:, None]

        # Later observers share routes, so each says less about the source than it would alone.
        later = singles[:, head:]
        tail = mass + _TAIL_WEIGHT / (1 + np.arange(later.shape[1]) / _TAIL_HALVING) @ later
        apart = singles[:, :head].sum(1) + curves[:, EARLY_SILENCE]
        coarse = log_sum_exp(apart + tail)
        favourites = self._guess > self._guess.max() - 4
        support = float(effective[favourites, HEAD].max())
        penalty = np.clip(np.log1p(support), 1, 4)
        value = _refine(coarse, log_sum_exp(curves[:, HEAD] + tail), effective[:, HEAD], caution=3, penalty=penalty)
        if later.size:
            # They do count in full, with the later silence, when one speed is compared with another.
            rest = log_sum_exp(apart + later.sum(1) + curves[:, LATE_SILENCE] + mass) - coarse
            value += self._at_each_speed(rest, value)
            value = _refine(value, totals[:, JOINT], effective[:, JOINT], caution=10, penalty=0)

        # The screen steadies the samples, and replaces them where the observed routes are so rare that none takes all.
        screened = np.where(self.trials.own_start, value.min() - 50, value)  # an observed source is beyond the screen
        guess = self._guess + self._at_each_speed(value - self._guess, screened)
        # It has no say where all samples weigh the same, since their mean is then exact.
        uneven = np.clip(2 - 2 * (effective[:, HEAD] / samples)[favourites].min(), 0, 1)
        value += (guess - value) * uneven * _SCREEN_WORTH / (_SCREEN_WORTH + max(support - 1, 0))
        variance = np.maximum(1 / np.maximum(effective[:, HEAD], 0.5) - 1 / samples, 0)
        return Estimate(value, variance, effective[:, HEAD], support)

    def _at_each_speed(self, values: Column, log_evidence: Column) -> Column:
        """The average of `values` over the leaders that have each entrant's speed."""
        averages = np.empty(len(values))
        for same in self.speed == np.unique(self.speed)[:, None]:
            weights = _leaders(log_evidence[same])
            averages[same] = values[same] @ weights / weights.sum()
        return averages

    def surprises(self, row: int) -> tuple[Float[np.ndarray, " observer"], float]:
        """Each observer's own density and the log chance of silence, averaged over this entrant's likely starts."""
        curves, singles = (part[row] for part in self._log_means())
        silence = curves[EARLY_SILENCE] + curves[LATE_SILENCE]
        posterior = singles.sum(0) + silence + self.trials.log_mass[row]
        posterior -= log_sum_exp(posterior)
        return self._sums.singles[row] @ np.exp(posterior) / self.blocks[row], float(log_sum_exp(silence + posterior))

    def _log_means(self) -> tuple[Float[np.ndarray, "entrant 4 cell"], Float[np.ndarray, "entrant observer cell"]]:
        blocks = self.blocks[:, None, None]
        floor = self.case.floor(self.speed)[:, None, None] / self._lanes
        return self._sums.curves - np.log(blocks), np.log((self._sums.singles + floor) / blocks)


def log_sum_exp(values: Float[np.ndarray, "*batch last"]) -> Float[np.ndarray, "*batch"]:
    """Over the last axis. SciPy's takes ten times as long on arrays this small."""
    peak = np.maximum(values.max(-1, keepdims=True), -1e300)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(values - peak).sum(-1)) + peak[..., 0]


def _refine(coarse: Column, fine: Column, effective: Column, caution: float, penalty: float) -> Column:
    """Move from a steady approximation to a less biased estimate, halfway at 1 + `caution` effective samples.

    An entrant with few of them gets the correction that the well-sampled leaders show, less `penalty` if its own
    weights are zero or far too small: it is unlikely, but not impossible.
    """
    sampled = effective > 0
    if not sampled.any():
        return coarse
    correction, spare = np.where(sampled, fine, coarse) - coarse, np.maximum(effective - 1, 0)
    usual = np.average(correction[sampled], weights=_leaders(coarse[sampled]) * (spare[sampled] + 0.1))
    own = np.clip(correction - usual, -2 * effective, 2 * effective)
    failed = np.where(sampled, np.clip((usual - correction - 2) / 8, 0, 1), 1)
    return coarse + usual + (own * spare - penalty * failed * caution) / (spare + caution)


def _leaders(log_evidence: Column) -> Column:
    """Weights for an average over the entrants that matter."""
    return np.exp((log_evidence - log_evidence.max()) / 2)
