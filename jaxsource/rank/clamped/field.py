"""The field of hypotheses for one group, each a set of sources and a speed, with the screen's guess for each."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int, UInt8

from jaxsource.kernels.screen import Question
from jaxsource.kernels.start_time import Job, Trial
from jaxsource.rank.clamped.case import Case
from jaxsource.rank.clamped.engine import Engine, Kind
from jaxsource.rank.clamped.lags import lag_edges
from jaxsource.rank.clamped.plan import SCREEN_CELLS, TRIALS_PER_JOB
from jaxsource.runtime.batching import Request, Work


@dataclass(frozen=True)
class Field:
    sources: Int[np.ndarray, "hypothesis source"]
    speed: Float[np.ndarray, " hypothesis"]
    guesses: Float[np.ndarray, "hypothesis cascade"]  # of the log evidence, up to a constant for each speed
    cells: UInt8[np.ndarray, "hypothesis cascade 3"]  # as in `Screening`

    def __len__(self) -> int:
        return len(self.speed)

    @cached_property
    def guess(self) -> Float[np.ndarray, " hypothesis"]:
        return self.guesses.sum(1, dtype=np.float64)

    def take(self, index: Any) -> "Field":
        return Field(*(getattr(self, part.name)[index] for part in fields(self)))

    def join(self, other: "Field") -> "Field":
        return Field(*(np.concatenate([getattr(self, part.name), getattr(other, part.name)]) for part in fields(self)))


def screen_field(
    engine: Engine,
    cases: Sequence[Case],
    nodes: Int[np.ndarray, " candidate"],
    speeds: Float[np.ndarray, " speed"],
    companions: Sequence[int] = (),
) -> Work[Field]:
    """The hypotheses that one of `nodes` began the cascades, with `companions`, at one of `speeds`."""
    padded = np.full(engine.settings.sources - 1, engine.nowhere, np.int32)
    padded[: len(companions)] = companions
    requests = []
    for case in cases:
        edges, log_mass = _cells(engine, case, speeds, _screen_edges(engine, case, speeds))
        question = Question(case.episode, speeds.astype(np.float32), edges, log_mass, padded)
        requests.append(Request(Kind("screen", len(case.episode.node), speeds=len(speeds)), question))
    answers = yield requests

    # The discount on later observers leaves the screen about a quarter as steep as sampling. Its errors repeat in
    # every cascade, so less of that is made up in a larger group.
    guesses, steepness = [], max(4 / len(cases) ** 0.5, 2) if engine.settings.sources == 1 else 1
    for case, answer in zip(cases, answers, strict=True):
        values = answer.log_evidence[:, nodes] * (steepness if case.count > 1 else 1)
        # An observed source is beyond the screen, so it gets the best guess.
        guesses.append(np.where(np.isin(nodes, case.cascade.node), values.max(1, keepdims=True), values).ravel())
    sources = np.column_stack([nodes, np.tile(np.array(companions, np.int32), (len(nodes), 1))]).astype(np.int32)
    cells = np.stack([answer.cells[:, nodes].reshape(-1, 3) for answer in answers], axis=1)
    return Field(np.tile(sources, (len(speeds), 1)), np.repeat(speeds, len(nodes)), np.stack(guesses, 1), cells)


def make_trials(engine: Engine, case: Case, position: int, field: Field, cells: int) -> Trial:
    """Each hypothesis gets its own grid, over the lags that the screen found plausible and a margin."""
    coarse, each = _screen_edges(engine, case, field.speed), np.arange(len(field))
    low, _, high = field.cells[:, position].T.astype(int)
    last = 1.5 * coarse[each, high + 1]
    first = np.clip(coarse[each, low] / 1.5, last / 300 if not engine.network.delay.spiky else coarse[:, 1], last / 4)
    edges, log_mass = _cells(engine, case, field.speed, lag_edges(first, last, cells))
    own = case.place_of(field.sources[:, 0])
    if own.max() >= 0:
        width = np.where((own < 0) | case.exact[own], 1, case.episode.width[own] * field.speed)
        density = engine.lags.log_density_at_zero if case.known_lag is None else -np.log(width)[:, None]
        log_mass = np.where(own[:, None] >= 0, density - np.log(cells), log_mass).astype(np.float32)
        if case.known_lag is None:  # the grid is unused, but its end still bounds how early the source may be
            edges[own >= 0, -1] = (30 * case.episode.width[own] * field.speed)[own >= 0]
    return Trial(field.sources, edges, log_mass, (own >= 0) & (case.known_lag is None))


def make_jobs(
    engine: Engine, case: Case, trials: Trial, speed: Float[np.ndarray, " trial"], rows: Int[np.ndarray, " row"]
) -> list[tuple[Int[np.ndarray, " row"], Job]]:
    """These rows of `trials` in jobs of one speed each, with the rows that each job holds."""
    jobs = []
    smooth = np.bool_(case.known_lag is None and case.exact.all() and not engine.network.delay.spiky)
    for value in dict.fromkeys(speed[rows].tolist()):
        episode = case.episode if value == 1 else case.episode.at_speed(np.float32(value))
        floor, same = np.float32(case.floor(np.array(value)) / engine.plan.lanes["peak"]), rows[speed[rows] == value]
        for first in range(0, len(same), TRIALS_PER_JOB):
            held = same[first : first + TRIALS_PER_JOB]
            padded = held[np.arange(TRIALS_PER_JOB) % len(held)]
            job = Job(episode, Trial(*(part[padded] for part in trials)), np.int32(len(held)), floor, smooth)
            jobs.append((held, job))
    return jobs


def guessed_lags(engine: Engine, case: Case, position: int, field: Field) -> Float[np.ndarray, "hypothesis 3"]:
    """The screen's shortest plausible, median and longest plausible lag."""
    edges = _cells(engine, case, field.speed, _screen_edges(engine, case, field.speed))[0].astype(np.float64)
    each, cell = np.arange(len(field))[:, None], field.cells[:, position].astype(int)
    return edges[each, cell] + np.array([0, 0.5, 1]) * np.diff(edges)[each, cell]


def _screen_edges(engine: Engine, case: Case, speed: Float[np.ndarray, " n"]) -> Float[np.ndarray, "n cell+1"]:
    longest = engine.lags.longest + case.episode.width.max() * speed
    return lag_edges(np.full(len(speed), engine.lags.shortest), longest, SCREEN_CELLS)


def _cells(
    engine: Engine, case: Case, speed: Float[np.ndarray, " n"], edges: Float[np.ndarray, "n cell+1"]
) -> tuple[Float[np.ndarray, "n cell+1"], Float[np.ndarray, "n cell"]]:
    """The edges and their prior masses. If the start is known, every cell is that one lag."""
    if case.known_lag is None:
        return edges.astype(np.float32), engine.lags.log_mass(edges).astype(np.float32)
    known = np.zeros_like(edges) + case.known_lag * speed[:, None]
    return known.astype(np.float32), np.full_like(edges[:, 1:], -np.log(edges.shape[1] - 1), np.float32)
