"""The hidden nodes' times, with the observed nodes clamped to theirs.

No link enters an observed node. A hidden node is then infected either from the source, at the start plus a distance,
or from an observed node. The two are relaxed apart, so that one relaxation serves every start time.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsource.kernels.graph import Delays, Graph
from jaxsource.kernels.links import Times
from jaxsource.kernels.platform import Form, row
from jaxsource.kernels.relax import relax_from

PerObserver = Float[Array, "observer sample"]


class Model(NamedTuple):
    """The network, and what each node's silence means (see `silence`). None stands for all zeros."""

    graph: Graph
    log_miss: Float[Any, " node"] | None  # log(1 − ρ) for nodes that seldom report
    watched: Float[Any, " node"] | None  # ρ for the others


class Episode(NamedTuple):
    """One cascade's observations, padded. Time 0 is the earliest `latest`, which the start must precede."""

    node: Int[Any, " observer"]  # padded with the number of nodes
    latest: Float[Any, " observer"]
    width: Float[Any, " observer"]  # of the interval that ends at `latest`; if `open`, a guess at its scale
    open: Bool[Any, " observer"]  # known only as "on or before"
    count: Int[Any, ""]
    until: Float[Any, ""]
    enough: Float[Any, ""] | None  # on a large network, the most infections that a plausible sample has
    head: Int[Any, ""]  # how many of the first observers are also weighed on their own

    def at_speed(self, speed: Float[Any, ""]) -> "Episode":
        """The episode as the network sees it if all its delays are `speed` times shorter."""
        return self._replace(latest=self.latest * speed, width=self.width * speed, until=self.until * speed)


class Clamped(NamedTuple):
    """What all candidates share in one block of samples."""

    episode: Episode
    times: PerObserver
    log_draw: PerObserver  # importance weights of the drawn `times`, over the width
    observed: Bool[Array, " node"]
    from_observed: Times
    by_observed: Bool[Array, " node"]  # covers the nodes where `from_observed` is finite
    from_outside: Times | None  # counted from the start
    by_outside: Bool[Array, " node"]


class Spread(NamedTuple):
    """One candidate's samples."""

    clamped: Clamped
    sources: Int[Array, " source"]
    distance: Times  # from the sources or the outside
    reached: Bool[Array, " node"]  # covers the nodes where `distance` is finite

    def time(self, node: Int[Array, ""], starts: Float[Array, "start sample"]) -> Float[Array, "start sample"]:
        return jnp.minimum(starts + row(self.distance, node), row(self.clamped.from_observed, node))


def clamp(
    graph: Graph, delays: Delays, episode: Episode, uniform: PerObserver, longest_lag: Float[Array, ""], form: Form
) -> Clamped:
    """Draw the observed times within their intervals, and spread from them and from the outside."""
    times, log_draw = _draw_times(episode, uniform)
    observed = observed_nodes(episode, graph.size)
    seeded = jnp.full((graph.size, times.shape[1]), jnp.inf, times.dtype).at[episode.node].set(times, mode="drop")
    limit = jnp.where(observed, -jnp.inf, episode.until)
    from_observed = relax_from(graph.forward, delays.links, seeded, limit, observed, form=form, enough=episode.enough)
    if delays.outside is None:
        return Clamped(episode, times, log_draw, observed, *from_observed, None, jnp.zeros_like(observed))
    limit = limit + longest_lag
    seeded = jnp.where(delays.outside < limit[:, None], delays.outside, jnp.inf)
    from_outside = relax_from(graph.forward, delays.links, seeded, limit, (seeded < jnp.inf).any(1), form=form)
    return Clamped(episode, times, log_draw, observed, *from_observed, *from_outside)


def spread(
    graph: Graph,
    delays: Delays,
    clamped: Clamped,
    sources: Int[Array, " source"],
    longest_lag: Float[Array, ""],
    form: Form,
) -> Spread:
    """Spread from the sources, as far as matters if they began no more than `longest_lag` before time 0."""
    seeds = (jnp.arange(graph.size)[:, None] == sources).any(1)
    others = jnp.full_like(clamped.from_observed, jnp.inf) if clamped.from_outside is None else clamped.from_outside
    limit = jnp.where(clamped.observed, -jnp.inf, clamped.episode.until + longest_lag)
    seeded = jnp.where(seeds[:, None], 0, others)
    distance, reached = relax_from(
        graph.forward, delays.links, seeded, limit, seeds, form=form, enough=clamped.episode.enough
    )
    return Spread(clamped, sources, distance, reached | clamped.by_outside)


def observed_nodes(episode: Episode, size: int) -> Bool[Array, " node"]:
    return jnp.zeros(size, bool).at[episode.node].set(True, mode="drop")


def _draw_times(episode: Episode, uniform: PerObserver) -> tuple[PerObserver, PerObserver]:
    """Uniform in a closed interval. In an open one, back from `latest` by width·(1/u − 1), with weight 1/u²."""
    is_open = episode.open[:, None]
    back = episode.width[:, None] * jnp.where(is_open, 1 / uniform - 1, uniform)
    return episode.latest[:, None] - back, jnp.where(is_open, -2 * jnp.log(uniform), 0)
