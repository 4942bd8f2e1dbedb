"""Run a method over all the groups of a job, skipping those that a checkpoint already holds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import jax
import numpy as np

from jaxsource.api.checkpoint import Checkpoint, job_digest, open_checkpoint
from jaxsource.api.prepare import Job
from jaxsource.errors import InputError
from jaxsource.rank.problem import Group, Notice, Ranking
from jaxsource.rank.result import Context, Result, make_result
from jaxsource.report.words import list_text
from jaxsource.runtime.devices import require_same
from jaxsource.runtime.progress import progress_bar

_BATCH_ELEMENTS = 2**24  # groups × nodes in one call of a method


def run_job(job: Job) -> Iterator[Result]:
    """The result of each group, in order, as soon as it is known."""
    if jax.process_count() > 1:
        _require_same_job(job)
    names = list(job.observed)
    size = max(_BATCH_ELEMENTS // len(job.network.nodes), 16)
    with open_checkpoint(job) as checkpoint, progress_bar(len(names), "locating", "group") as bar:
        for first in range(0, len(names), size):
            groups = [job.group(name) for name in names[first : first + size]]
            for group, ranking in zip(groups, _rank(job, groups, checkpoint), strict=True):
                ranking = replace(ranking, notices=(*ranking.notices, *_observed_suspects(job, group)))
                yield make_result(Context(job.network, group, job.settings, ranking, job.options.method))
                bar.update()


def _require_same_job(job: Job) -> None:
    """Processes that were given different work would hang, or mix their answers."""
    options, cascades = job.options, [cascade for group in job.observed.values() for cascade in group]
    events = (np.concatenate([getattr(c, field) for c in cascades]) for field in ("node", "earliest", "latest"))
    choices = (job_digest(job), list(job.observed), options.include_observed, options.checkpoint is None)
    require_same(*events, job.suspects if job.prior is None else job.prior, repr(choices).encode())


def _rank(job: Job, groups: Sequence[Group], checkpoint: Checkpoint) -> Iterator[Ranking]:
    saved = [checkpoint.holds(group) for group in groups]
    feasible = [group.allowed.sum() >= job.settings.sources for group in groups]
    pending = [group for group, done, can in zip(groups, saved, feasible, strict=True) if can and not done]
    fresh = iter(job.method.rank(job.network, pending, job.settings) if pending else ())
    for group, done, can in zip(groups, saved, feasible, strict=True):
        if done:
            yield checkpoint.load(group)
        elif not can:
            yield _without_candidates(group)
        else:
            ranking = _reviewed(job, group, next(fresh))
            checkpoint.save(group, ranking)
            yield ranking


def _observed_suspects(job: Job, group: Group) -> Iterator[Notice]:
    """When a node that the user suspects is set aside only because it was seen, though it was seen first."""
    if job.options.candidates is None or job.options.include_observed or group.allowed.sum() < job.settings.sources:
        return
    seen = np.concatenate([cascade.node for cascade in group.cascades])
    late = np.concatenate([cascade.node[cascade.earliest > cascade.latest[0]] for cascade in group.cascades])
    if names := [job.network.nodes[node] for node in np.setdiff1d(seen, late) if job.suspects[node]]:
        message = f"--candidates names {list_text(names)}, but observed nodes count only with --include-observed"
        yield Notice("observed-candidates", message)


def _without_candidates(group: Group) -> Ranking:
    message = "too few candidates are left once the observed nodes are set aside; --include-observed lets them count"
    nowhere = np.full(len(group.log_prior), -np.inf)
    return Ranking(nowhere, np.zeros(len(nowhere)), notices=(Notice("no-candidates", message),))


def _reviewed(job: Job, group: Group, ranking: Ranking) -> Ranking:
    """The ranking, with the reason why it is empty if that lies in the options."""
    if np.any(ranking.score > -np.inf):
        if ranking.probability is None and job.options.level is not None:
            raise InputError(f"--method {job.options.method} gives no probabilities, so it does not use --level")
        return ranking
    reported = job.settings.reported
    if reported is not None and not job.options.include_observed and np.all(reported[group.allowed] == 1):
        message = "every candidate always reports, so the source is among the observed nodes: add --include-observed"
        return replace(ranking, notices=(Notice("no-candidates", message),))
    if not ranking.notices:
        message = f"--method {job.options.method} finds no candidate that can explain the observations"
        return replace(ranking, notices=(Notice("conflict", message),))
    return ranking
