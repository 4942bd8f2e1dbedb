"""The likelihood's gradient in the start time.

Holding the hidden times still is not enough here, because no time may precede the start: the limits of the integral
move with it. There are two remedies, and the delay family decides which applies.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsource.kernels.graph import Graph
from jaxsource.kernels.links import Hazards, Times
from jaxsource.model.delays import Delay
from jaxsource.research.joint import Noise, PerSample, Scalar, Story, Waits, log_terms, pinned_times, spread, waits_at


def is_immediate(delay: Delay) -> bool:
    """Whether this family is known, without tracing, to allow delays as short as zero."""
    onset = delay.onset
    return not isinstance(onset, jax.core.Tracer) and not np.any(onset)


def stretched(
    graph: Graph, story: Story, times: Times, waits: Waits, start: Scalar
) -> tuple[Waits, PerSample, PerSample]:
    """For families with no onset: let `start` stretch the time before the first thing that was observed.

    No two events then change their order, so the density stays smooth, even where a hazard has a pole at zero.
    Returns the waits, and the log Jacobians of the clamped and of the drawn times. `start` equals `story.start`.
    """
    bounds = jnp.where(story.is_source, jnp.inf, jnp.stack([story.earliest, story.latest]))
    knot = jnp.min(bounds, where=bounds > story.start, initial=story.end)
    gap = knot - story.start
    growth = (story.start - start) / jnp.where(gap > 0, gap, 1)
    longer = Waits(
        waits.links + growth * jnp.clip(knot - times[graph.forward.tail], 0, waits.links),
        waits.outside + growth * jnp.minimum(gap, waits.outside),
    )
    moved = (times < knot) & ~story.is_source[:, None]
    clamped = story.clamped[:, None]
    return longer, (moved & clamped).sum(axis=0) * jnp.log1p(growth), (moved & ~clamped).sum(axis=0) * jnp.log1p(growth)


def shifted(graph: Graph, story: Story, waits: Waits, start: Scalar) -> Waits:
    """For families with an onset: let `start` move the source and the outside alone. Add `boundary_losses`."""
    lead = story.start - start
    leaves = (graph.forward.tail == story.source)[:, None]
    return Waits(waits.links + lead * (leaves & (waits.links > 0)), waits.outside + lead * (waits.outside > 0))


def boundary_losses(graph: Graph, story: Story, noise: Noise) -> tuple[PerSample, PerSample]:
    """What a later start takes away: the cases in which a link of the source or the outside fired at its onset.

    Each sample makes one such link fire, chosen by its hazard there. Returns the logs of the rates of loss, for the
    likelihood and for the density of the drawn times.
    """
    head, arrival, hazard = _first_firings(graph, story)
    running = jnp.cumsum(hazard)
    link = jnp.minimum(jnp.searchsorted(running, noise.choice * running[-1], side="right"), len(hazard) - 1)
    forced = jnp.arange(graph.size)[:, None] == head[link]
    pinned = pinned_times(story, noise)
    sooner = story.clamped[:, None] | (arrival[link] < pinned)
    times = spread(graph, story, noise, jnp.where(forced & sooner, arrival[link], pinned))
    first = ~(forced & (times < arrival[link])).any(axis=0)
    waits = waits_at(graph, times, story.start, story.end)
    log_weight, _ = log_terms(graph, story, times, waits, forced | story.is_source[:, None])
    log_rate = jnp.where(first, jnp.log(running[-1]), -jnp.inf)
    return log_rate + log_weight, jnp.where(story.clamped[head[link]], -jnp.inf, log_rate)


def _first_firings(graph: Graph, story: Story) -> tuple[Array, Float[Array, " link"], Float[Array, " link"]]:
    """Each link's head, its first possible arrival if its tail begins at the start, and its hazard just then."""

    def at_onset(hazards: Hazards) -> tuple[Array, Array]:
        onset = jnp.broadcast_to(hazards.delay.onset, hazards.rate.shape)
        return onset.ravel(), hazards.at(onset * (1 + 1e-6) + 1e-12 * (story.end - story.start))[0].ravel()

    head, (onset, hazard) = graph.forward.head, at_onset(graph.links)
    hazard = jnp.where(graph.forward.tail == story.source, hazard, 0)
    if graph.outside is not None:
        more = jnp.repeat(jnp.arange(graph.size), graph.outside.rate.shape[1]), *at_onset(graph.outside)
        head, onset, hazard = map(jnp.concatenate, zip((head, onset, hazard), more, strict=True))
    arrival = story.start + onset
    inside = (story.earliest[head] <= arrival) & (arrival < story.latest[head]) & (head != story.source)
    return head, arrival, jnp.where((inside | ~story.clamped[head]) & (arrival < story.end), hazard, 0)
