"""Relaxation that stops once a sample's earliest times are settled, so that its cost follows the cascade's size.

Each sample has a horizon of its own, which advances in stages. A stage settles the times up to the horizons, from a
queue of nodes. The steps adapt, since a cascade may idle for long and then grow thirtyfold within one typical delay.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsource.kernels.links import Adjacency, Times
from jaxsource.kernels.loops import Index, compact, in_rows
from jaxsource.kernels.platform import row, with_row

PerSample = Float[Array, " sample"]

_FIRST_STEP = 0.5  # in the unit of the times, which is a typical delay
_GROWTH = 4.0  # of the settled nodes in a stage, at which the steps aim
_UNTOUCHED, _RESTING, _QUEUED = range(3)
_URGENT = 4


class _Front(NamedTuple):
    times: Times
    status: Int[Array, " node"]
    touched: Int[Array, " node+1"]  # a list, of which `used` are in use
    used: Index
    queue: Int[Array, " node+1"]  # a ring, from `first` up to `end`
    first: Index
    end: Index


class _Stage(NamedTuple):
    """The times up to `low` are settled, and those up to `high` are being settled."""

    low: PerSample
    high: PerSample
    step: PerSample
    settled: PerSample  # how many times are no later than `low`


def settle_earliest(
    graph: Adjacency,
    last: Int[Array, " node"],
    delays: Float[Array, "link sample"],
    limit: Float[Array, " node"],
    times: Times,
    seeds: Bool[Array, " node"],
    enough: Float[ArrayLike, ""],
) -> tuple[Times, Bool[Array, " node"]]:
    """As `relax_from` with `enough`. Node u passes its times on through the slots from graph.first[u] to last[u]."""
    touched, count = compact(jnp.append(seeds, False))
    status = jnp.where(seeds, jnp.int32(_RESTING), _UNTOUCHED)
    front = _Front(times, status, touched, count, jnp.zeros_like(touched), jnp.int32(0), jnp.int32(0))
    never = jnp.full(times.shape[1], -jnp.inf, times.dtype)
    stage = _Stage(never, never, jnp.full_like(never, _FIRST_STEP / 2), jnp.zeros_like(never))

    def turn(state: tuple[_Front, _Stage, Bool[Array, ""]]) -> tuple[_Front, _Stage, Bool[Array, ""]]:
        front, stage, _ = state
        found, following = _census(front, stage.high)
        done = front.first == front.end
        advanced, drawn_back = _advance(stage, found, following, enough), _draw_back(stage, found > 2 * enough)
        unsure = ~done & (drawn_back.high < stage.high).any()
        stage = _Stage(*(jnp.where(done, *pair) for pair in zip(advanced, drawn_back, strict=True)))
        front = _enqueue(front, stage, jnp.where(done, front.used, 0))
        going = front.first != front.end
        # A census takes as long as visiting a twentieth of the touched nodes.
        visits = jnp.where(unsure, 1, front.used // 4 + 256)
        return _visit(graph, last, delays, limit, front, stage.high, visits), stage, going

    front, _, _ = lax.while_loop(lambda state: state[2], turn, (front, stage, jnp.bool_(True)))
    return front.times, front.status != _UNTOUCHED


def _census(front: _Front, high: PerSample) -> tuple[PerSample, PerSample]:
    """How many times are no later than `high`, and the first that is later."""

    def add(index: Index, totals: tuple[PerSample, PerSample]) -> tuple[PerSample, PerSample]:
        time, (found, following) = row(front.times, row(front.touched, index)), totals
        return found + (time <= high), jnp.where((time > high) & (time < following), time, following)

    return lax.fori_loop(jnp.int32(0), front.used, add, (jnp.zeros_like(high), jnp.full_like(high, jnp.inf)))


def _advance(stage: _Stage, found: PerSample, following: PerSample, enough: Float[ArrayLike, ""]) -> _Stage:
    """The next stage. It skips to each sample's next time, and is empty for a sample that has finished."""
    wanted = jnp.clip(1.1 * enough / (found + 1), 1.25, _GROWTH)
    step = stage.step * jnp.clip(jnp.log(wanted) / jnp.log((found + 1.01) / (stage.settled + 1)), 0.25, 2)
    going = (found < enough) & (following < jnp.inf)
    return _Stage(stage.high, jnp.where(going, following + step, stage.high), step, found)


def _draw_back(stage: _Stage, overshot: Bool[Array, " sample"]) -> _Stage:
    """Shorten the step of the samples that have already gone much too far. It still holds their next time."""
    cut = jnp.where(overshot & (stage.high > stage.low), stage.step / 4, 0)
    return stage._replace(high=stage.high - cut, step=stage.step - cut)


def _enqueue(front: _Front, stage: _Stage, count: Index) -> _Front:
    """Queue those of the first `count` touched nodes that have a time in the stage."""

    def consider(index: Index, front: _Front) -> _Front:
        node = row(front.touched, index)
        time = row(front.times, node)
        return _touch(front, node, _news(front, node, (time > stage.low) & (time <= stage.high)))

    return lax.fori_loop(jnp.int32(0), count, consider, front)


def _visit(
    graph: Adjacency,
    last: Int[Array, " node"],
    delays: Float[Array, "link sample"],
    limit: Float[Array, " node"],
    front: _Front,
    high: PerSample,
    visits: Index,
) -> _Front:
    """Pass on the times of up to `visits` queued nodes, and queue the nodes that they lower to `high` or earlier."""

    def visit(state: tuple[_Front, Index]) -> tuple[_Front, Index]:
        front, left = state
        node = row(front.queue, front.first)

        def follow(slot: Index, front: _Front) -> _Front:
            head = row(graph.head, slot)
            old, arrival = row(front.times, head), row(front.times, node) + row(delays, row(graph.link, slot))
            better = (arrival < old) & (arrival < row(limit, head))
            news = _news(front, head, better & (arrival <= high))
            times = with_row(front.times, head, jnp.where(better & (news >= 0), arrival, old))
            return _touch(front._replace(times=times), head, news)

        status = with_row(front.status, node, jnp.int32(_RESTING))
        front = front._replace(status=status, first=_after(front.first, front))
        return lax.fori_loop(row(graph.first, node), row(last, node), follow, front), left - 1

    return lax.while_loop(lambda state: (state[0].first != state[0].end) & (state[1] > 0), visit, (front, visits))[0]


def _news(front: _Front, node: Index, urgent: Bool[Array, " sample"]) -> Index:
    """The node's status, plus _URGENT if any sample is.

    Every write is made to depend on this one reduction, which orders it after the reads. Otherwise XLA copies the
    whole state at each step.
    """
    return in_rows(row(front.status, node) + jnp.where(urgent, jnp.int32(_URGENT), 0)).max()


def _touch(front: _Front, node: Index, news: Index) -> _Front:
    """List the node, and queue it if it is urgent. Each list has a spare place, so no write needs a branch."""
    status, urgent = news & (_URGENT - 1), news >= _URGENT
    return front._replace(
        status=with_row(front.status, node, jnp.where(urgent, _QUEUED, jnp.maximum(status, _RESTING))),
        touched=with_row(front.touched, front.used, node),
        used=front.used + (status == _UNTOUCHED),
        queue=with_row(front.queue, front.end, node),
        end=jnp.where(urgent & (status != _QUEUED), _after(front.end, front), front.end),
    )


def _after(place: Index, front: _Front) -> Index:
    return jnp.where(place + 1 < len(front.queue), place + 1, 0)
