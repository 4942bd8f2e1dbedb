"""Simulated cascades from every node at once: one backward relaxation gives all sources' delays to an observed node."""

from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsource.kernels.graph import lay_out, typical_delay
from jaxsource.kernels.links import Adjacency, Hazards
from jaxsource.kernels.relax import relax
from jaxsource.model.network import Network
from jaxsource.rank.problem import Settings
from jaxsource.runtime import memory

SAMPLES = 400
_CACHE_BYTES = 2**28


class Arrivals:
    """How long each node takes to infect others, along the edges, in one set of simulations."""

    def __init__(self, network: Network, settings: Settings) -> None:
        self.samples, self._unit = settings.samples or SAMPLES, typical_delay(network)
        graph, self._budget = lay_out(network, self._unit), memory.budget(settings.memory)
        self._node_bytes, self._fixed_bytes = 4 * graph.size * self.samples, 8 * len(graph.links.rate) * self.samples
        self._require(1)
        self._backward = jax.device_put(graph.backward)
        self._delays = _draw(graph.links, jax.random.key(settings.seed), -(-self.samples // 32) * 32)
        self._at_node = lru_cache(min(_CACHE_BYTES, self._budget // 4) // self._node_bytes)(self._simulate)

    def at(self, nodes: Int[np.ndarray, " seen"]) -> Float[np.ndarray, "seen source sample"]:
        """Infinite where the source never infects the node."""
        self._require(len(nodes))
        return np.stack([self._at_node(int(node)) for node in nodes])

    def censored_at(self, nodes: Int[np.ndarray, " seen"]) -> Float[np.ndarray, "seen source sample"]:
        """With the longest delay that occurred in place of never, so that means exist."""
        delays = self.at(nodes)
        return np.minimum(delays, delays.max(where=delays < np.inf, initial=self._unit), out=delays)

    def _simulate(self, node: int) -> Float[np.ndarray, "source sample"]:
        return np.asarray(_relax_to(self._backward, self._delays, node))[:, : self.samples] * np.float32(self._unit)

    def _require(self, nodes: int) -> None:
        needed = self._fixed_bytes + (2 * nodes + 2) * self._node_bytes
        memory.require(needed, self._budget, "simulating from every node", "lower --samples")


_draw = jax.jit(Hazards.draw, static_argnums=2)


@jax.jit
def _relax_to(backward: Adjacency, delays: Float[Array, "link sample"], node: int) -> Float[Array, "source sample"]:
    return relax(
        backward, delays, jnp.full((len(backward.sweep), delays.shape[1]), jnp.inf, jnp.float32).at[node].set(0)
    )
