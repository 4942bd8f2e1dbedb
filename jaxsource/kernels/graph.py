"""From a network to the arrays that kernels take. This runs on the host, in float64."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from jaxsource.kernels.links import Adjacency, Hazards, draw_levels
from jaxsource.model.delays import Delay
from jaxsource.model.network import Network


class Graph(NamedTuple):
    """A network's links with positive rates, in float32. Times are in the unit that `lay_out` was given."""

    forward: Adjacency  # its slots are in the order of the links, so `tail` and `head` are the links' ends
    backward: Adjacency
    links: Hazards  # [link]
    outside: Hazards | None  # [node, component]

    @property
    def size(self) -> int:
        return len(self.forward.sweep)

    def outside_at(self, node: Int[Array, ""], delay: Float[Array, "*shape"]) -> tuple[Array, Array]:
        """The outside's hazard and cumulative hazard at one node, `delay` after the start."""
        if self.outside is None:
            return jnp.zeros_like(delay), jnp.zeros_like(delay)
        hazard, cumulative = self.outside.take((node, slice(None), *[None] * delay.ndim)).at(delay)
        return hazard.sum(0), cumulative.sum(0)


class Delays(NamedTuple):
    """One block of sampled delays, which serves every candidate, start time and cascade."""

    links: Float[Array, "link sample"]
    outside: Float[Array, "node sample"] | None


def draw_delays(graph: Graph, key: PRNGKeyArray, samples: int) -> Delays:
    if graph.outside is None:
        return Delays(graph.links.draw(key, samples), None)
    count = len(graph.links.rate)
    levels = draw_levels(key, (count + graph.outside.rate.size, samples))  # in one call, as each is slow to compile
    outside = graph.outside.delays_at(levels[count:].reshape(*graph.outside.rate.shape, samples))
    return Delays(graph.links.delays_at(levels[:count]), outside.min(axis=1))


def lay_out(network: Network, unit: float) -> Graph:
    """The network for kernels, with time counted in multiples of `unit` (see `typical_delay`)."""
    rates = np.asarray(network.rates, np.float64)
    live = np.nonzero(rates > 0)
    source, target = network.frame.source[live[0]], network.frame.target[live[0]]
    size, outside = len(network.nodes), network.outside
    return Graph(
        forward=adjacency(source, target, size),
        backward=adjacency(target, source, size),
        links=_hazards(rates, network.delay, unit).take(live),
        outside=outside and _hazards(np.asarray(outside.rates, np.float64), outside.delay, unit),
    )


def adjacency(tail: Int[np.ndarray, " link"], head: Int[np.ndarray, " link"], size: int) -> Adjacency:
    """Group links by their tails. Swap the two ends to follow the links backward."""
    link = np.argsort(tail, kind="stable")
    first = np.searchsorted(tail[link], np.arange(size + 1))
    arrays = first, link, tail[link], head[link], _sweep_order(tail, head, size)
    return Adjacency(*(array.astype(np.int32) for array in arrays))


def pad(graph: Graph) -> Graph:
    """Add isolated nodes and dead links up to round sizes, so that similar networks share compiled programs."""
    nodes, links = _round_up(graph.size), _round_up(len(graph.links.rate))

    def padded_ends(ends: Adjacency) -> Adjacency:
        return Adjacency(
            first=extend(ends.first, nodes + 1, ends.first[-1]),
            link=extend(ends.link, links, links - 1),
            tail=extend(ends.tail, links),
            head=extend(ends.head, links),
            sweep=np.append(ends.sweep, np.arange(graph.size, nodes, dtype=np.int32)),
        )

    def padded_hazards(hazards: Hazards, size: int) -> Hazards:
        delay = jax.tree.map(lambda leaf: extend(leaf, size, leaf.flat[0] if leaf.size else 1), hazards.delay)
        return Hazards(extend(hazards.rate, size), delay)

    outside = graph.outside and padded_hazards(graph.outside, nodes)
    return Graph(padded_ends(graph.forward), padded_ends(graph.backward), padded_hazards(graph.links, links), outside)


def extend(array: np.ndarray, size: int, fill: float = 0) -> np.ndarray:
    """Lengthen the first axis to `size`."""
    return np.concatenate([array, np.full((size - len(array), *array.shape[1:]), fill, array.dtype)])


def _round_up(size: int) -> int:
    """The next multiple of 32 that has at most three significant bits."""
    step = max(32, 1 << max(size.bit_length() - 3, 0))
    return max(-(-size // step), 1) * step


def typical_delay(network: Network) -> float:
    """The time scale on which the network's quicker links fire: a unit in which float32 is safe."""
    rates, delay = network.rates, network.delay
    if not np.any(np.asarray(rates) > 0):
        if network.outside is None or not np.any(np.asarray(network.outside.rates) > 0):
            return 1.0
        rates, delay = network.outside
    window = network.window or 1e100
    with jax.enable_x64(True), jax.default_device(jax.local_devices(backend="cpu")[0]):
        chance, median = (np.asarray(part).ravel() for part in _firing(np.asarray(rates, np.float64), delay, window))
    usable = np.isfinite(median) & (median > 0) & (chance > 0)
    if not usable.any():
        return float(np.max(delay.onset)) or 1.0
    return float(np.quantile(median[usable], 0.25, weights=chance[usable], method="inverted_cdf"))


@jax.jit
def _firing(
    rates: Float[Array, "*link"], delay: Delay, window: float
) -> tuple[Float[Array, "*link"], Float[Array, "*link"]]:
    """The chance that each link fires within the window, and its median delay if it does."""
    chance = -jnp.expm1(-rates * delay.cumulative(jnp.full_like(rates, window)))
    return chance, delay.inverse(-jnp.log1p(-chance / 2) / rates)


def _hazards(rates: Float[np.ndarray, "*link"], delay: Delay, unit: float) -> Hazards:
    delay, simplified = jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), delay).simplest()
    delay, rescaled = delay.in_unit(unit)

    def spread(leaf: Any) -> Float[np.ndarray, "*link"]:
        return np.broadcast_to(np.minimum(leaf, 1e30), rates.shape).astype(np.float32)

    return jax.tree.map(spread, Hazards(rates * simplified * rescaled, delay))


def _sweep_order(tail: Int[np.ndarray, " link"], head: Int[np.ndarray, " link"], size: int) -> Int[np.ndarray, " node"]:
    """Breadth first from the busiest node and from those with no parent; then the rest."""
    roots = np.union1d(np.bincount(tail, minlength=size).argmax(), np.setdiff1d(tail, head))
    ends = np.append(tail, np.full(len(roots), size)), np.append(head, roots)
    matrix = csr_array((np.ones(len(ends[0])), ends), shape=(size + 1, size + 1))
    reached = breadth_first_order(matrix, size, return_predecessors=False)[1:]
    return np.concatenate([np.setdiff1d(np.arange(size), reached), reached])
