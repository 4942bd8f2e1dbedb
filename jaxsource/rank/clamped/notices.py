"""The warnings that go with an answer. Their codes: conflict, few-samples, indistinguishable, poor-fit,
tied-times, first-observations and no-time-scale."""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Bool, Float

from jaxsource.rank.clamped.case import Case
from jaxsource.rank.clamped.engine import Engine
from jaxsource.rank.clamped.race import HOPELESS, Race
from jaxsource.rank.clamped.reach import Need
from jaxsource.rank.problem import Notice
from jaxsource.rank.result import best_first

_NAMED = 4  # in one message
_ENOUGH_EFFECTIVE = 5.0


def about(race: Race, score: Float[np.ndarray, " node"], timed: bool) -> Iterator[Notice]:
    log_posterior = race.log_posterior()[race.entrants]
    yield from _few_samples(race, log_posterior)
    yield from _indistinguishable(race, score)
    yield from _poor_fit(race, int(log_posterior.argmax()))
    if any(case.tied for case in race.cases):
        yield Notice(
            "tied-times", "some times are equal but were taken as exact; if they are rounded, give --resolution"
        )
    if cut := [case for case in race.cases if not case.complete]:
        names = _listed([case.cascade.name for case in cut])
        message = (
            f"only the first {cut[0].count:,} observations of cascade {names} were weighed, so it has no likelihood"
        )
        yield Notice("first-observations", message)
    if not timed:
        yield Notice(
            "no-time-scale",
            "the edges have no rates and the observations span no time, so the ranking rests on the network's shape "
            "alone and no start time can be given",
        )


def conflict(engine: Engine, needs: Sequence[Need], eligible: Bool[np.ndarray, " node"]) -> Notice:
    """Name a few observations that no candidate can explain together."""
    count = engine.settings.sources
    if eligible.sum() < count:
        return Notice("conflict", "too few candidates are left: the others are silent sensors, or were not seen first")
    culprits = list(needs)
    if count == 1:
        for need in reversed(needs):
            rest = [other for other in culprits if other is not need]
            if not np.logical_and.reduce([eligible, *(other.met_by for other in rest)]).any():
                culprits = rest
    names = _listed([_observation(engine, need.case, need.observer) for need in culprits])
    who = "no candidate has a route" if count == 1 else f"no {count} candidates were found with routes"
    both = {1: "", 2: "both "}.get(len(culprits), "all of ")
    hint = "check the edges' direction, or let infections come from --outside"
    if len(culprits) == 1 and culprits[0].observer == 0:
        hint = f"if it may be the source itself, give --include-observed; or {hint}"
    elif len(culprits) > 1:
        hint = f"there may be more --sources; or {hint}"
    if np.max(engine.graph.links.delay.onset, initial=0) > 0:
        hint = f"the delays have a least length, which may be too long; or {hint}"
    in_time = "" if engine.settings.start is None else " after --start"
    return Notice("conflict", f"{who} to {both}{names}{in_time}, and no earlier observation has ({hint})")


def _few_samples(race: Race, log_posterior: Float[np.ndarray, " entrant"]) -> Iterator[Notice]:
    """When the leader's weights rest on a sample or two, and that could change its probability a good deal."""
    best, error = int(log_posterior.argmax()), race.error()
    rivals = np.delete(log_posterior + 1.5 * np.hypot(error, error[best]), best)
    guessed = race.support() < HOPELESS
    scant = min(tally.estimate().effective_samples[best] for tally in race.tallies) < _ENOUGH_EFFECTIVE
    if guessed or ((scant or error[best] > 0.5) and len(rivals) and rivals.max() > log_posterior[best]):
        yield Notice(
            "few-samples",
            "few samples explain the observations, so the probabilities are rough and the order may change with "
            "--seed; raise --samples",
        )


def _indistinguishable(race: Race, score: Float[np.ndarray, " node"]) -> Iterator[Notice]:
    """When the next candidate after the answer is about as likely as the answer."""
    order, count = best_first(score), race.engine.settings.sources
    close = order[count - 1 :][score[order[count - 1 :]] > score[order[count - 1]] - np.log(1.5)]
    if len(close) > 1:
        names = _listed([str(race.engine.network.nodes[node]) for node in close])
        yield Notice("indistinguishable", f"the observations can hardly tell {names} apart")


def _poor_fit(race: Race, best: int) -> Iterator[Notice]:
    """When even the best hypothesis makes some observed times, or the silence, very improbable."""
    odd, quiet = [], []
    for tally in race.tallies:
        case = tally.case
        density, log_silence = tally.surprises(best)
        chance = density * max(case.span * tally.speed[best], 1e-3 if case.count > 1 else 1)
        improbable = chance < (1e-4 if race.engine.graph.outside is None else 1e-8)
        if improbable.mean() > 0.2:
            odd += [_observation(race.engine, case, int(observer)) for observer in np.flatnonzero(improbable)]
        if -log_silence > 2 * case.count + 10:
            quiet.append(case.cascade.name)
    if odd:
        yield Notice(
            "poor-fit",
            f"even the best candidate makes {_listed(odd)} very improbable; check the time unit, the rates and "
            "whether there is more than one source",
        )
    if quiet:
        yield Notice(
            "poor-fit",
            f"far more nodes should have reported in cascade {_listed(quiet)}; check --reported, --until and the rates",
        )


def _observation(engine: Engine, case: Case, observer: int) -> str:
    cascade = case.cascade
    time = cascade.earliest[observer] if np.isfinite(cascade.earliest[observer]) else cascade.latest[observer]
    return (
        f"{engine.network.nodes[cascade.node[observer]]} ({engine.settings.clock.text(time)}, cascade {cascade.name})"
    )


def _listed(names: Sequence[str]) -> str:
    if len(names) > _NAMED + 1:
        names = [*names[:_NAMED], f"{len(names) - _NAMED} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
