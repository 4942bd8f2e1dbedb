"""Links: edges as the kernels see them, one for each component of a mixture, each with its own delay parameters."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxsource.model.delays import Delay, Exponential, Fading, PowerLaw, Rayleigh, Weibull

Times = Float[Array, "node sample"]


class Adjacency(NamedTuple):
    """Links grouped by the node that they leave: node u owns the slots first[u]:first[u + 1]."""

    first: Int[Any, " node+1"]
    link: Int[Any, " slot"]  # the row of `delays` for each slot
    tail: Int[Any, " slot"]
    head: Int[Any, " slot"]
    sweep: Int[Any, " node"]  # an order of the nodes in which most links point forward


class Hazards(NamedTuple):
    """Rates α and their family. Every leaf has the shape of `rate`, so that one index selects from all of them."""

    rate: Any
    delay: Delay

    def take(self, index: Any) -> "Hazards":
        """Index every leaf: `take((links, None))` selects links and adds an axis to broadcast over."""
        return jax.tree.map(lambda leaf: leaf[index], self)

    @property
    def plain(self) -> bool:
        """Whether `at` is known to be fit for `as_one_kernel`. A user's own family may do anything."""
        return type(self.delay) in (Exponential, Rayleigh, Weibull, PowerLaw, Fading)

    def at(self, delay: Float[ArrayLike, "*shape"]) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
        """The hazard λ and the cumulative hazard Λ, both zero up to the onset. Safe to differentiate anywhere."""
        begun = delay > self.delay.onset
        safe = jnp.where(begun, delay, 2 * self.delay.onset + 1)
        return (
            jnp.where(begun, self.rate * self.delay.hazard(safe), 0),
            jnp.where(begun, self.rate * self.delay.cumulative(safe), 0),
        )

    def draw(self, key: PRNGKeyArray, samples: int) -> Float[Array, "*link sample"]:
        """Independent delays; infinite where a link never fires."""
        return self.delays_at(draw_levels(key, (*self.rate.shape, samples)))

    def delays_at(self, levels: Float[Array, "*link sample"]) -> Float[Array, "*link sample"]:
        """The delays at which the cumulative hazards reach `levels`."""
        each = self.take((..., None))
        live = each.rate > 0
        return jnp.where(live, each.delay.inverse(levels / jnp.where(live, each.rate, 1)), jnp.inf)


def draw_levels(key: PRNGKeyArray, shape: tuple[int, ...]) -> Float[Array, "*shape"]:
    """Standard exponential numbers, never zero."""
    return -jnp.log(jax.random.uniform(key, shape, jnp.float32, minval=2.0**-33))
