"""The joint density of all infection times, and draws of the unknown ones with the observed nodes clamped.

The likelihood is this density, integrated over the unknown times. So its gradient is the posterior mean of the
gradient of the log density with those times held still (Fisher's identity), and nothing is differentiated through
the shortest paths.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsource.kernels.graph import Delays, Graph, draw_delays
from jaxsource.kernels.links import Times
from jaxsource.kernels.relax import relax

Scalar = Float[Array, ""]
PerSample = Float[Array, " sample"]

TINY = 1e-32  # smaller hazards count as zero: their reciprocals would overflow float32 in the gradient


class Story(NamedTuple):
    """What was seen of one cascade, and where and when it is supposed to have begun."""

    earliest: Float[Any, " node"]  # infinite for a node that was not seen, as is `latest`
    latest: Float[Any, " node"]
    reported: Float[Any, " node"]  # ρ; 0 where being seen or not says nothing
    end: Float[Any, ""]  # when reporting ended
    source: Int[Any, "*source"]
    start: Float[Any, ""]

    @property
    def seen(self) -> Bool[Array, " node"]:
        return self.latest < jnp.inf

    @property
    def is_source(self) -> Bool[Array, " node"]:
        return (jnp.arange(len(self.latest))[:, None] == jnp.ravel(self.source)).any(axis=1)

    @property
    def clamped(self) -> Bool[Array, " node"]:
        """The nodes whose times the links don't decide. A silent sensor is clamped to "never"."""
        return self.seen | (self.reported >= 1) | self.is_source

    @property
    def width(self) -> Float[Array, " node"]:
        """How much room the start leaves in each observed interval; 1 for exact times and for the other nodes."""
        vague = (self.earliest < self.latest) & ~self.is_source
        return jnp.where(vague, jnp.maximum(self.latest - jnp.maximum(self.earliest, self.start), 0), 1)


class Noise(NamedTuple):
    """The random numbers of one block of samples, which serve every story."""

    delays: Delays
    within: Float[Array, "node sample"]  # where in its interval each observed time falls
    choice: Float[Array, " sample"]  # see `start.boundary_losses`


class Waits(NamedTuple):
    """For how long each link pressed on its head: from the tail's infection to the head's, or to the end."""

    links: Float[Array, "link sample"]
    outside: Float[Array, "node sample"]


def draw_noise(graph: Graph, key: PRNGKeyArray, samples: int) -> Noise:
    keys = jax.random.split(key, 3)
    within = jax.random.uniform(keys[1], (graph.size, samples), jnp.float32)
    return Noise(draw_delays(graph, keys[0], samples), within, jax.random.uniform(keys[2], (samples,), jnp.float32))


def pinned_times(story: Story, noise: Noise) -> Times:
    """The times of the clamped nodes, and the outside's arrivals at the others."""
    room = jnp.where(story.earliest < story.latest, story.width, 0)
    times = story.latest[:, None] - room[:, None] * noise.within
    if noise.delays.outside is not None:
        arrival = story.start + noise.delays.outside
        times = jnp.where(~story.clamped[:, None] & (arrival < story.end), arrival, times)
    return jnp.where(story.is_source[:, None], story.start, times)


def spread(graph: Graph, story: Story, noise: Noise, times: Times) -> Times:
    """Every node's time, infinite if it is not infected by the end. On a CPU, `vmap` becomes a loop, for speed."""
    return lax.platform_dependent(
        *(graph.forward, noise.delays.links, times, story.clamped, story.end),
        cpu=sequential_vmap(partial(relax, form="serial")),
        default=partial(relax, form="wide"),
    )


def waits_at(graph: Graph, times: Times, start: Float[Array, "*sample"], end: Float[Array, "*sample"]) -> Waits:
    stop = jnp.minimum(times, end)
    return Waits(jnp.maximum(stop[graph.forward.head] - stop[graph.forward.tail], 0), jnp.maximum(stop - start, 0))


def drawn_waits(graph: Graph, story: Story, noise: Noise, times: Times) -> Waits:
    """`waits_at`, but a link that fired waited exactly its delay, which may be too short to survive a subtraction."""
    waits, delays = waits_at(graph, times, story.start, story.end), noise.delays
    caught = jnp.where(story.clamped[:, None] | (times == jnp.inf), jnp.nan, times)
    fired = times[graph.forward.tail] + delays.links == caught[graph.forward.head]
    least = jnp.maximum(1e-14 * (story.end - story.start), 1e-18)  # a pole's gradient divides by the wait twice
    waits = waits._replace(links=jnp.where(fired, jnp.maximum(delays.links, least), waits.links))
    if delays.outside is None:
        return waits
    return waits._replace(outside=jnp.where(story.start + delays.outside == caught, delays.outside, waits.outside))


def pressure(graph: Graph, waits: Waits) -> tuple[Float[Array, "node sample"], Float[Array, "node sample"]]:
    """The hazard on each node when its waits ended, Σλ, and the cumulative hazard until then, ΣΛ."""
    each = graph.links.take((..., None)).at(waits.links)
    hazard, cumulative = (jax.ops.segment_sum(part, graph.forward.head, graph.size) for part in each)
    if graph.outside is None:
        return hazard, cumulative
    each = graph.outside.take((..., None)).at(waits.outside[:, None])
    return hazard + each[0].sum(axis=1), cumulative + each[1].sum(axis=1)


def log_terms(
    graph: Graph, story: Story, times: Times, waits: Waits, given: Bool[Array, "node #sample"], leak: float = 0.0
) -> tuple[PerSample, PerSample]:
    """The joint log density in two parts: the importance weight log w, and the log density of the drawn times.

    The infections of the nodes in `given` need no cause, and `leak` is a hazard that can explain any observed node.
    """
    hazard, cumulative = pressure(graph, waits)
    clamped, infected = story.clamped[:, None], times < jnp.inf
    caused = infected & ~given & (clamped | (hazard > TINY))
    density = jnp.where(caused, safe_log(hazard + leak * clamped), 0) - cumulative
    weight = jnp.where(clamped, density, 0) + jnp.where(given, 0, safe_log(lax.stop_gradient(story.width))[:, None])
    chance = jnp.where(story.seen, jnp.where(story.reported == 0, 1, story.reported), 1 - story.reported)
    weight += jnp.where(infected, safe_log(chance)[:, None], 0)
    mistimed = story.is_source & story.seen & ((story.start < story.earliest) | (story.start > story.latest))
    log_weight = jnp.where(mistimed.any(), -jnp.inf, weight.sum(axis=0))
    return log_weight, jnp.where(clamped, 0, density).sum(axis=0)


def safe_log(value: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The logarithm, with a zero gradient where it is -inf."""
    return jnp.where(value > TINY, jnp.log(jnp.where(value > TINY, value, 1)), -jnp.inf)
