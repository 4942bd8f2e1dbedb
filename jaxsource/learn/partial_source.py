"""A Markov chain move of a cascade's source and start.

It works on delays, not on times. Delays are drawn to agree with the present times, the source moves one link up or
down, and the hidden times follow by shortest paths. So a new source brings its hidden descendants along, and the
move is accepted by the ratio of the clamped estimator's weights.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsource.kernels.graph import Delays, Graph
from jaxsource.kernels.links import Adjacency, Hazards
from jaxsource.kernels.relax import relax
from jaxsource.research.batch import Batch
from jaxsource.research.joint import pressure, waits_at
from jaxsource.research.moves import LEAK, Evidence, Lanes, PerLane, draw_causes, exponential

Nodes = Int[Array, " lane"]


class Block(NamedTuple):
    """Cascades, one to a lane, with times in typical delays.

    A cascade is watched for `window` from its true start, which may not have been seen. So a chain keeps times up to
    the latest possible end, its horizon, and silence counts only until the end that its current start implies.
    """

    batch: Batch
    horizon: Float[Any, " lane"]
    weight: Float[Any, " lane"]  # 0 for padding
    window: Float[Any, ""]
    log_silence: Float[Any, ""]  # log(1 − ρ)

    def end(self, start: PerLane) -> PerLane:
        return jnp.maximum(jnp.minimum(start + self.window, self.horizon), self.batch.last_report)

    @property
    def soonest(self) -> PerLane:
        """The start from which the window just reaches the last report."""
        return jnp.max(self.batch.earliest, axis=1, where=self.batch.node >= 0, initial=-jnp.inf) - self.window


class _Offer(NamedTuple):
    source: Nodes
    start: PerLane
    log_ratio: PerLane  # of the way back's density to this offer's; -inf if there is no offer


def move_source(
    graph: Graph,
    prior: Float[Array, " node"],
    block: Block,
    now: Evidence,
    times: Lanes,
    key: PRNGKeyArray,
    vague: bool,
) -> Lanes:
    """One Metropolis-Hastings move in each lane. `vague` says whether any observation is an interval."""
    delay_key, key = jax.random.split(key)
    lane, seen = jnp.arange(times.shape[1]), now.latest < jnp.inf
    choice, level, other_level, threshold = jax.random.uniform(key, (4, len(lane)), minval=2.0**-33)
    delays, pinned = _agreeing_delays(graph, now, times, delay_key), jnp.where(seen, times, jnp.inf)
    offers = [
        _promote(graph, now, delays, level),
        _demote(graph, now, delays, pinned, level),
        _slide(now, pinned, level),
    ]
    kind = jnp.digitize(choice, jnp.array([0.3, 0.6, 0.7] if vague else [0.4, 0.8]))
    if vague:
        offer, redrawn = _redraw(now, pinned, level, other_level)
        offers, pinned = [*offers, offer], jnp.where(kind == 3, redrawn, pinned)
    source, start, log_ratio = (jnp.stack(parts)[kind, lane] for parts in zip(*offers, strict=True))
    possible = (log_ratio > -jnp.inf) & (start >= jnp.minimum(block.soonest, now.start)) & (start <= pinned.min(axis=0))
    possible &= jnp.isfinite(start)

    offered = follow(graph, block, delays, pinned, source, jnp.where(possible, start, now.start))
    log_ratio += _log_weight(graph, prior, block, seen, offered) - _log_weight(graph, prior, block, seen, times)
    return jnp.where(possible & (jnp.log(threshold) < log_ratio), offered, times)


def follow(graph: Graph, block: Block, delays: Delays, pinned: Lanes, source: Nodes, start: PerLane) -> Lanes:
    """The times that these delays give, with each lane's observed nodes clamped to `pinned`."""
    seen, least = pinned < jnp.inf, 2e-7 * jnp.maximum(block.horizon, -start)  # shorter delays would vanish
    times = jnp.where(seen, pinned, start + jnp.maximum(delays.outside, least))  # type: ignore[arg-type]
    times = jnp.where(jnp.arange(graph.size)[:, None] == source, start, times)
    links = jnp.where(seen[graph.forward.head], jnp.inf, jnp.maximum(delays.links, least))
    horizon = block.horizon.max()
    times = relax(graph.forward, links, jnp.where(seen | (times < horizon), times, jnp.inf), horizon=horizon)
    return jnp.where(seen | (times < block.horizon), times, jnp.inf)


def _agreeing_delays(graph: Graph, now: Evidence, times: Lanes, key: PRNGKeyArray) -> Delays:
    """A link that fired took just its wait, and the others would take longer. Those into observed nodes are free."""
    keys, hidden = jax.random.split(key, 3), now.latest == jnp.inf
    causes, waits = draw_causes(graph, now, times, keys[0]), waits_at(graph, times, now.start, now.horizon)

    def longer_than(hazards: Hazards, wait: Array, key: PRNGKeyArray) -> Array:
        each = hazards.take((..., None))
        spent = each.at(wait)[1]
        return each.delay.inverse((spent + exponential(key, spent.shape)) / each.rate)

    binding = hidden[graph.forward.head]
    links = jnp.where(causes.link & binding, waits.links, longer_than(graph.links, waits.links * binding, keys[1]))
    outside = longer_than(graph.outside, waits.outside[:, None], keys[2]).min(axis=1)  # type: ignore[arg-type]
    return Delays(links, jnp.where(causes.outside, waits.outside, outside))


def _promote(graph: Graph, now: Evidence, delays: Delays, level: PerLane) -> _Offer:
    """A hidden parent of the source takes its place, earlier by the link's delay."""
    link, lane = _pick(graph.backward, now.source[0], level), jnp.arange(len(level))
    parent, lead = graph.forward.tail[link], delays.links[link, lane]
    possible = (now.latest[parent, lane] == jnp.inf) & (graph.forward.head[link] == now.source[0])
    return _Offer(parent, now.start - lead, jnp.where(possible, -_log_promotion(graph, now, link, lead), -jnp.inf))


def _demote(graph: Graph, now: Evidence, delays: Delays, pinned: Lanes, level: PerLane) -> _Offer:
    """The reverse: a child of a hidden source takes its place."""
    link, lane = _pick(graph.forward, now.source[0], level), jnp.arange(len(level))
    child = graph.forward.head[link]
    start = jnp.where(pinned[child, lane] < jnp.inf, pinned[child, lane], now.start + delays.links[link, lane])
    possible = _hidden_source(now) & (graph.forward.tail[link] == now.source[0])
    return _Offer(child, start, jnp.where(possible, _log_promotion(graph, now, link, start - now.start), -jnp.inf))


def _slide(now: Evidence, pinned: Lanes, level: PerLane) -> _Offer:
    """A hidden source's lead over the first report grows or shrinks."""
    first, log_stretch = pinned.min(axis=0), 2 * level - 1
    start = first - (first - now.start) * jnp.exp(log_stretch)
    return _Offer(now.source[0], start, jnp.where(_hidden_source(now), log_stretch, -jnp.inf))


def _redraw(now: Evidence, pinned: Lanes, level: PerLane, which: PerLane) -> tuple[_Offer, Lanes]:
    """An observed node that may be the first takes another time within its interval."""
    tied = (now.earliest < now.latest.min(axis=0)) & (now.earliest < now.latest)
    rank = jnp.cumsum(tied, axis=0) - 1
    chosen = tied & (rank == (which * tied.sum(axis=0)).astype(int))
    redrawn = jnp.where(chosen, now.latest - (now.latest - now.earliest) * level, pinned)
    hidden = _hidden_source(now)
    source, start = jnp.where(hidden, now.source[0], redrawn.argmin(0)), jnp.where(hidden, now.start, redrawn.min(0))
    return _Offer(source, start, jnp.where(tied.any(axis=0), 0, -jnp.inf)), redrawn


def _hidden_source(now: Evidence) -> Bool[Array, " lane"]:
    return jnp.take_along_axis(now.latest, now.source, axis=0)[0] == jnp.inf


def _pick(side: Adjacency, node: Nodes, level: PerLane) -> Int[Array, " lane"]:
    """One of the node's links, or some other node's if it has none."""
    return side.link[side.first[node] + (level * jnp.diff(side.first)[node]).astype(int)]


def _log_promotion(graph: Graph, now: Evidence, link: Int[Array, " lane"], lead: PerLane) -> PerLane:
    """The log density of a promotion along `link`, over that of the demotion that undoes it."""
    parent, child = graph.forward.tail[link], graph.forward.head[link]
    hazard, cumulative = graph.links.take(link).at(lead)
    fresh = now.latest[child, jnp.arange(len(link))] < jnp.inf
    choices = jnp.diff(graph.forward.first)[parent] / jnp.diff(graph.backward.first)[child]
    return jnp.log(choices) + jnp.where(fresh, jnp.log(hazard) - cumulative, 0)


def _log_weight(
    graph: Graph, prior: Float[Array, " node"], block: Block, seen: Bool[Array, "node lane"], times: Lanes
) -> PerLane:
    source, start = times.argmin(axis=0), times.min(axis=0)
    hazard, cumulative = pressure(graph, waits_at(graph, times, start, block.horizon))
    density = jnp.where(jnp.arange(graph.size)[:, None] == source, 0, jnp.log(hazard + LEAK) - cumulative)
    terms = jnp.where(seen, density, (times < block.end(start)) * block.log_silence)
    return terms.sum(axis=0) + jnp.log(prior[source])
