"""The paper's φ_L for one source and one cascade, as a function of the start time t_s.

Time 0 is the first observation, so t_s < 0. In sample l a hidden node j is infected at t_s + d_l(s, j), and

    w_l = Π over observed i of p(t_i | parents) × Π over m in M of p(t_m | parents) / p(t_m | parents as sampled),

where M holds the hidden nodes with an observed parent. φ_L is the mean of w_l. In the ratio the survival terms of m's
hidden parents, its *rivals*, cancel.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsource.kernels.graph import Delays, Graph
from jaxsource.kernels.links import Hazards, Times
from jaxsource.kernels.loops import Index, compact
from jaxsource.kernels.paper_loops import MAX, MIN, SUM, Entry, Inflow, Reduction, by_node, reduce, tabulate
from jaxsource.kernels.paper_search import Scalar
from jaxsource.kernels.platform import Form, row

Samples = Float[Array, " sample"]
Tiled = Float[Array, "tile lane"]

# The serial form packs the samples whose weight is not always zero into tiles of this many. With fewer, XLA's CPU
# compiler unrolls the loop and takes logarithms one at a time.
LANES = 64
NEVER = 1e15  # stands for an infinite delay
EARLIEST = -1e9  # no start is sought before this many typical delays
_ROUNDING = 2e-6


class Evidence(NamedTuple):
    """The links that one cascade's φ_L depends on."""

    observed: Inflow  # all links into the observed nodes
    exposed: Inflow  # the links from observed nodes into M


class Spread(NamedTuple):
    """Sampled cascades from one source that start at time 0, heedless of the observations."""

    times: Float[Array, "node sample"]  # d_l(s, ·)
    delays: Float[Array, "link sample"]
    hazard: Float[Array, "node sample"]  # on each node when it is infected; 0 for the source, or if it never is
    samples: Index  # L; the rest are padding
    outside: Hazards | None  # [node, component]


class Support(NamedTuple):
    """w_l is zero unless low < t_s < high: at other times some infected node has no parent infected before it."""

    low: Samples
    high: Samples


class Tables(NamedTuple):
    """Row tile × n + i is for the ith of n links, or nodes. Rows past those in use hold anything."""

    into_observed: Float[Array, "row lane"]  # each link's delay if t_s = 0
    into_exposed: Float[Array, "row lane"]
    rival_hazard: Float[Array, "row lane"]


class Curve(NamedTuple):
    """What w_l needs at any start time. Samples are in tiles, and only the first `tiles` of them count."""

    tiles: Index
    low: Tiled
    high: Tiled
    log_divisor: Tiled  # L times the ratio's denominator
    tables: Tables


def with_hazards(graph: Graph, times: Times, delays: Delays, samples: Index, form: Form) -> Spread:
    """The spread with these infection times. Its hazards serve the denominators of every cascade."""
    spread, back = Spread(times, delays.links, times, samples, graph.outside), graph.backward
    nodes, hazards = jnp.arange(graph.size, dtype=jnp.int32), graph.links.take(back.link)
    inflow = Inflow(jnp.int32(graph.size), nodes, None, back.first, back.tail, back.link, back.head, None, hazards)
    from_links = by_node(inflow, SUM, lambda slot: _as_sampled(inflow, spread, slot)[0], form)

    def hazard(node: Index) -> Samples:
        time = row(times, node)
        return jnp.where(
            (time > 0) & (time < jnp.inf), from_links(node) + _from_outside(graph.outside, node, time)[0], 0
        )

    return spread._replace(hazard=tabulate(inflow.count, jnp.zeros_like(times), hazard, form))


def blank_tables(evidence: Evidence, samples: int, form: Form) -> Tables:
    """Room for one cascade, or for each of a batch in turn."""
    lanes = LANES if form == "serial" else samples
    lengths = (part.shape[-1] for part in (evidence.observed.link, evidence.exposed.link, evidence.exposed.node))
    return Tables(*(jnp.zeros((length * samples // lanes, lanes), jnp.float32) for length in lengths))


def find_support(evidence: Evidence, spread: Spread, form: Form) -> Support:
    observed, exposed = evidence

    def feasible_until(slot: Index) -> Samples:
        slack = _into_observed(observed, spread, slot) - observed.hazard(slot).delay.onset
        return jnp.where(row(observed.tail_time, slot) == jnp.inf, slack, jnp.where(slack > 0, 0, -jnp.inf))

    def feasible_from(slot: Index) -> Samples:
        return exposed.hazard(slot).delay.onset - _into_exposed(exposed, spread, slot)

    until, since = by_node(observed, MAX, feasible_until, form), by_node(exposed, MIN, feasible_from, form)
    rival_hazard = _rival_hazard(exposed, spread, form)

    def high(owner: Index) -> Samples:
        if spread.outside is None:
            return until(owner)
        return jnp.where(row(spread.outside.rate, row(observed.node, owner)).max() > 0, 0, until(owner))

    def low(owner: Index) -> Samples:
        return jnp.where(rival_hazard(owner) > 0, -jnp.inf, since(owner))

    real = jnp.arange(spread.times.shape[1]) < spread.samples
    return Support(
        jnp.where(real, jnp.maximum(_over_nodes(exposed, MAX, low, form), EARLIEST), jnp.inf),
        jnp.minimum(_over_nodes(observed, MIN, high, form), 0),
    )


def make_curve(evidence: Evidence, spread: Spread, tables: Tables, form: Form) -> Curve:
    """It overwrites `tables`, which saves the time to clear new ones."""
    observed, exposed = evidence
    support, width, lanes = find_support(evidence, spread, form), spread.times.shape[1], tables.rival_hazard.shape[1]
    order, count = compact(support.low < support.high) if form == "serial" else (jnp.arange(width), jnp.int32(width))
    order, tiles = order.reshape(-1, lanes), (count + lanes - 1) // lanes

    def lanes_of(tile: Index, values: Samples) -> Samples:
        return values.at[row(order, tile)].get(mode="promise_in_bounds") if form == "serial" else values

    def tiled(values: Samples, fill: float) -> Tiled:
        kept = (jnp.arange(width) < count).reshape(order.shape)
        return jnp.where(kept, values.at[order].get(mode="promise_in_bounds"), fill)

    def table(old: Array, entries: Index, entry: Entry) -> Float[Array, "row lane"]:
        each = jnp.maximum(entries, 1)
        return tabulate(tiles * entries, old, lambda i: lanes_of(lax.div(i, each), entry(lax.rem(i, each))), form)

    survived = by_node(exposed, SUM, lambda slot: _as_sampled(exposed, spread, slot)[1], form)

    def log_density(owner: Index) -> Samples:
        hazard = row(spread.hazard, row(exposed.node, owner))
        return jnp.log(jnp.where(hazard > 0, hazard, 1)) - survived(owner)

    log_divisor = _over_nodes(exposed, SUM, log_density, form) + jnp.log(spread.samples.astype(jnp.float32))
    tables = Tables(
        table(tables.into_observed, observed.used, partial(_into_observed, observed, spread)),
        table(tables.into_exposed, exposed.used, partial(_into_exposed, exposed, spread)),
        table(tables.rival_hazard, exposed.count, _rival_hazard(exposed, spread, form)),
    )
    return Curve(tiles, tiled(support.low, jnp.inf), tiled(support.high, -jnp.inf), tiled(log_divisor, 0), tables)


def log_weights(evidence: Evidence, outside: Hazards | None, curve: Curve, starts: Tiled, form: Form) -> Tiled:
    """log(w_l / L), each sample at a start time of its own."""
    (observed, exposed), (into_observed, into_exposed, rival_hazard) = evidence, curve.tables

    def of_tile(tile: Index) -> Samples:
        start = row(starts, tile)

        def from_parent(slot: Index) -> tuple[Samples, Samples]:
            shift = jnp.where(row(observed.tail_time, slot) == jnp.inf, start, 0)
            return observed.hazard(slot).at(row(into_observed, tile * observed.used + slot) - shift)

        def from_observed(slot: Index) -> tuple[Samples, Samples]:
            return exposed.hazard(slot).at(row(into_exposed, tile * exposed.used + slot) + start)

        parents, observed_parents = (
            by_node(observed, SUM, from_parent, form),
            by_node(exposed, SUM, from_observed, form),
        )

        def of_observed(owner: Index) -> Samples:
            hazard, cumulative = parents(owner)
            more = _from_outside(outside, row(observed.node, owner), row(observed.time, owner) - start)
            return jnp.log(hazard + more[0]) - cumulative - more[1]

        def of_exposed(owner: Index) -> Samples:
            hazard, cumulative = observed_parents(owner)
            return jnp.log(hazard + row(rival_hazard, tile * exposed.count + owner)) - cumulative

        total = _over_nodes(observed, SUM, of_observed, form) + _over_nodes(exposed, SUM, of_exposed, form)
        total -= row(curve.log_divisor, tile)
        inside = (row(curve.low, tile) < start) & (start <= row(curve.high, tile))
        return jnp.where(inside & (jnp.abs(total) < NEVER / 1e6), total, -jnp.inf)

    return tabulate(curve.tiles, jnp.full_like(curve.low, -jnp.inf), of_tile, form)


def piece_around(evidence: Evidence, curve: Curve, start: Scalar, form: Form) -> tuple[Scalar, Scalar]:
    """The nearest change points on either side of `start`, leaving out those of a sample whose weight is zero there."""
    (observed, exposed), (into_observed, into_exposed, _) = evidence, curve.tables

    def of_tile(tile: Index) -> tuple[Samples, Samples]:
        low, high = row(curve.low, tile), row(curve.high, tile)

        def sides(point: Samples) -> tuple[Samples, Samples]:
            counts = (low <= point) & (point <= high)
            below, above = counts & (point <= start), counts & (point > start)
            return jnp.where(below, -point, jnp.inf), jnp.where(above, point, jnp.inf)

        def parent_lost(slot: Index) -> tuple[Samples, Samples]:
            point = row(into_observed, tile * observed.used + slot) - observed.hazard(slot).delay.onset
            return sides(jnp.where(row(observed.tail_time, slot) == jnp.inf, point, jnp.inf))

        def parent_gained(slot: Index) -> tuple[Samples, Samples]:
            return sides(exposed.hazard(slot).delay.onset - row(into_exposed, tile * exposed.used + slot))

        lost = reduce(observed.used, len(observed.link), MIN, parent_lost, form)
        return jax.tree.map(jnp.minimum, lost, reduce(exposed.used, len(exposed.link), MIN, parent_gained, form))

    below, above = reduce(curve.tiles, len(curve.low), MIN, of_tile, form)
    return -below.min(), above.min()


def _into_observed(observed: Inflow, spread: Spread, slot: Index) -> Samples:
    seen = row(observed.tail_time, slot)
    tail_time = jnp.where(seen == jnp.inf, row(spread.times, row(observed.tail, slot)), seen)
    return row(observed.time, row(observed.owner, slot)) - tail_time


def _into_exposed(exposed: Inflow, spread: Spread, slot: Index) -> Samples:
    head_time = row(spread.times, row(exposed.node, row(exposed.owner, slot)))
    return jnp.minimum(head_time, NEVER) - row(exposed.tail_time, slot)


def _as_sampled(inflow: Inflow, spread: Spread, slot: Index) -> tuple[Samples, Samples]:
    """A link's hazard and cumulative hazard when both of its ends have their sampled times."""
    tail_time, delay = row(spread.times, row(inflow.tail, slot)), row(spread.delays, row(inflow.link, slot))
    head_time = jnp.minimum(row(spread.times, row(inflow.node, row(inflow.owner, slot))), NEVER)
    # The true parent's delay is taken as drawn: a short one may have been rounded away in the head's time.
    return inflow.hazard(slot).at(jnp.where(tail_time + delay <= head_time, delay, head_time - tail_time))


def _rival_hazard(exposed: Inflow, spread: Spread, form: Form) -> Entry:
    """The hazard that a node of M owes to hidden parents, or 1 if it needs no parent."""
    from_observed = by_node(exposed, SUM, lambda slot: _as_sampled(exposed, spread, slot)[0], form)

    def rest(owner: Index) -> Samples:
        whole = row(spread.hazard, row(exposed.node, owner))
        left = whole - from_observed(owner)
        return jnp.where(whole > 0, jnp.where(left > _ROUNDING * whole, left, 0), 1)

    return rest


def _from_outside(outside: Hazards | None, node: Index, delay: Samples) -> tuple[Samples | float, Samples | float]:
    if outside is None:
        return 0.0, 0.0
    hazard, cumulative = jax.tree.map(lambda leaf: row(leaf, node)[:, None], outside).at(delay)
    return sum(hazard), sum(cumulative)


def _over_nodes(inflow: Inflow, how: Reduction, entry: Entry, form: Form) -> Array:
    return reduce(inflow.count, len(inflow.node), how, entry, form)
