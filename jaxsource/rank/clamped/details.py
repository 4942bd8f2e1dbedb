"""Start times, their intervals and likelihoods, for the candidates that are listed."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxsource.kernels.start_time import ENOUGH_SAMPLES, Peak, Trial
from jaxsource.rank.clamped.case import Case
from jaxsource.rank.clamped.engine import Engine, Kind
from jaxsource.rank.clamped.field import Field, guessed_lags, make_jobs, make_trials
from jaxsource.rank.clamped.plan import PEAK_CELLS
from jaxsource.rank.clamped.race import OPERATIONS, Race
from jaxsource.rank.problem import Detail, Start
from jaxsource.runtime.batching import Request, Work

_ALWAYS_SAMPLED = 10
_LEVELS = (np.arange(40) + 0.5) / 40


def describe(race: Race, nodes: Int[np.ndarray, " listed"]) -> Work[dict[int, Detail]]:
    """Details for `nodes`, which are best first. Far down a long list on a large network, only a rough start."""
    engine, cases, log_posterior = race.engine, race.cases, race.log_posterior()
    cost = 3 * sum(engine.block_cost(case.cascade.node) for case in cases)
    affordable = max(int(OPERATIONS * engine.plan.lanes["race"] / engine.plan.lanes["peak"] / cost), _ALWAYS_SAMPLED)
    chosen = [_hypotheses_of(race.field, log_posterior, node) for node in nodes[:affordable]]
    details = _rough_details(race, log_posterior, nodes[affordable:])
    if not chosen:
        return details

    field = race.field.take(np.concatenate(chosen))
    trials = [make_trials(engine, case, position, field, PEAK_CELLS) for position, case in enumerate(cases)]
    peaks = yield from _find_peaks(engine, cases, trials, field)
    ends = np.cumsum([len(hypotheses) for hypotheses in chosen])
    for node, hypotheses, end in zip(nodes, chosen, ends, strict=False):
        rows = np.arange(end - len(hypotheses), end)
        weights = np.exp(log_posterior[hypotheses] - log_posterior[hypotheses[0]])
        starts = (
            _rough_starts(race, position, field.take(rows[:1]))[0]
            if _unsampled(race, position, trials[position], peaks[position], rows[0])
            else _start(engine, case, trials[position], peaks[position], field, rows, weights)
            for position, case in enumerate(cases)
        )
        details[int(node)] = _detail(engine, cases, peaks, field, rows[0], tuple(starts))
    return details


def _hypotheses_of(field: Field, log_posterior: np.ndarray, node: int) -> Int[np.ndarray, " hypothesis"]:
    """The best set that holds the node, at each speed that it makes likely, best first."""
    holding = np.flatnonzero((field.sources == node).any(1))
    holding = holding[np.argsort(-log_posterior[holding], stable=True)]
    same_set = (field.sources[holding] == field.sources[holding[0]]).all(1)
    return holding[same_set & (log_posterior[holding] > log_posterior[holding[0]] - 3)]


def _find_peaks(engine: Engine, cases: Sequence[Case], trials: Sequence[Trial], field: Field) -> Work[list[Peak]]:
    rows = np.arange(len(field))
    jobs = [make_jobs(engine, case, trial, field.speed, rows) for case, trial in zip(cases, trials, strict=True)]
    answers = iter((yield [Request(Kind("peak", len(job.episode.node)), job) for each in jobs for _, job in each]))
    peaks = []
    for each in jobs:
        order = np.argsort(np.concatenate([held for held, _ in each]))
        parts = [[part[: len(held)] for part in next(answers)] for held, _ in each]
        peaks.append(Peak(*(np.concatenate(part).astype(np.float64)[order] for part in zip(*parts, strict=True))))
    return peaks


def _unsampled(race: Race, position: int, trials: Trial, peak: Peak, row: int) -> bool:
    """Whether the samples say so little about this start that the screen's is better."""
    fixed = trials.own_start[row] or race.engine.settings.start is not None
    support = race.tallies[position].estimate().support
    return not fixed and support < 1.4 and peak.effective_samples[row] < ENOUGH_SAMPLES


def _start(
    engine: Engine,
    case: Case,
    trials: Trial,
    peak: Peak,
    field: Field,
    rows: Int[np.ndarray, " speed"],
    weights: Float[np.ndarray, " speed"],
) -> Start:
    """The start at the likeliest speed, and its posterior over all of them."""
    known, level, best = engine.settings.start, engine.settings.level, rows[0]
    if known is not None:
        return Start(known, (known, known))
    if trials.own_start[best]:
        own = case.place_of(field.sources[best, 0])
        low, high = float(case.cascade.earliest[own]), case.origin
        low = low if np.isfinite(low) else high - 3 * float(case.episode.width[own]) / case.scale
        return Start((low + high) / 2, (low, high))

    edges = trials.edges[rows].astype(np.float64) / (field.speed[rows, None] * case.scale)
    lags = np.sort(edges, axis=None)
    held = sum(
        weight * np.interp(lags, own_edges, np.append(0, np.cumsum(peak.posterior[row])))
        for row, own_edges, weight in zip(rows, edges, weights / weights.sum(), strict=True)
    )
    times = case.origin - np.interp(1 - np.append([(1 - level) / 2, (1 + level) / 2], _LEVELS), held, lags)
    time = float(case.origin - peak.lag[best] / (field.speed[best] * case.scale))
    return Start(time, (min(float(times[0]), time), max(float(times[1]), time)), times[2:])


def _detail(
    engine: Engine, cases: Sequence[Case], peaks: Sequence[Peak], field: Field, row: int, starts: tuple[Start, ...]
) -> Detail:
    """Put back what the kernels leave out: the units, and the reporting chances of the observers and sources."""
    if not all(case.complete for case in cases):
        return Detail(starts)
    sources, total = field.sources[row], 0.0
    for case, peak in zip(cases, peaks, strict=True):
        own, seen = case.place_of(sources), engine.reported[case.cascade.node]
        total += peak.log_likelihood[row] + case.log_units(field.speed[row], without=own[0])
        total += np.log(seen[seen > 0]).sum() + np.log1p(-engine.reported[sources[own < 0]]).sum()
    if not any(case.exact.any() for case in cases):
        total = min(total, 0.0)  # a probability, which noise may have taken past 1
    effective = np.array([peak.effective_samples[row] for peak in peaks])
    error = np.sqrt(np.maximum(1 / effective - 1 / engine.plan.lanes["peak"], 0).sum()) if effective.all() else None
    return Detail(starts, float(total), error and float(error), float(min(effective.min(), engine.plan.lanes["peak"])))


def _rough_details(race: Race, log_posterior: np.ndarray, nodes: Int[np.ndarray, " listed"]) -> dict[int, Detail]:
    if not len(nodes):
        return {}
    order, best = np.argsort(log_posterior, stable=True), np.zeros(race.engine.graph.size, int)
    best[race.field.sources[order]] = order[:, None]  # the last to be written is the likeliest
    field = race.field.take(best[nodes])
    starts = [_rough_starts(race, position, field) for position in range(len(race.cases))]
    return {int(node): Detail(each) for node, each in zip(nodes, zip(*starts, strict=True), strict=True)}


def _rough_starts(race: Race, position: int, field: Field) -> list[Start]:
    """From the screen, with intervals that err on the wide side."""
    case = race.cases[position]
    times = case.origin - guessed_lags(race.engine, case, position, field) / (field.speed[:, None] * case.scale)
    return [Start(time, (early, late)) for late, time, early in times.tolist()]
