"""Batched shortest paths: Bellman-Ford relaxation to convergence, with samples on the last axis."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsource.kernels.earliest import settle_earliest
from jaxsource.kernels.links import Adjacency, Times
from jaxsource.kernels.loops import in_rows
from jaxsource.kernels.platform import Form, as_one_kernel, default_form, row, with_row

ROUNDS_PER_CHECK = 4  # a GPU waits for the host at each convergence check


def relax(
    graph: Adjacency,
    delays: Float[Array, "link sample"],
    times: Times,
    blocked: Bool[Array, " node"] | None = None,
    horizon: Float[ArrayLike, ""] = jnp.inf,
    form: Form | None = None,
) -> Times:
    """Lower `times` (infinite where a node is not seeded) to the earliest arrivals along the links.

    No link enters a `blocked` node, and arrivals from `horizon` on are dropped. It cannot be differentiated.
    """
    blocked = jnp.zeros(len(times), bool) if blocked is None else blocked
    limit = jnp.where(blocked, -jnp.inf, horizon).astype(times.dtype)
    return relax_from(graph, delays, times, limit, (times < jnp.inf).any(axis=1), form=form or default_form())[0]


def relax_from(
    graph: Adjacency,
    delays: Float[Array, "link sample"],
    times: Times,
    limit: Float[Array, " node"],
    seeds: Bool[Array, " node"],
    mute: Bool[Array, " node"] | None = None,
    form: Form = "serial",
    enough: Float[ArrayLike, ""] | None = None,
) -> tuple[Times, Bool[Array, " node"]]:
    """`relax` for `times` that are settled except at `seeds`, with a horizon for each node.

    `mute` nodes pass nothing on. With `enough`, a sample may stop once that many of its earliest times are settled,
    and leave the later ones too late or infinite. Also returns a mask that covers the seeds and every lowered node.
    """
    if graph.link.size == 0:
        return times, seeds
    mute = jnp.zeros(len(times), bool) if mute is None else mute
    if form == "wide":
        return _relax_wide(graph, delays, times, limit, mute), jnp.ones_like(seeds)
    last = jnp.where(mute, graph.first[:-1], graph.first[1:])
    if enough is not None:
        return as_one_kernel(settle_earliest, graph, last, delays, limit, times, seeds, enough)
    state = times, jnp.where(seeds, jnp.int32(_DUE), _UNTOUCHED)
    times, status = as_one_kernel(_relax_serial, graph, last, delays, limit, state)
    return times, status != _UNTOUCHED


_UNTOUCHED, _DONE, _DUE = range(3)  # a node is due while it has times to pass on
_State = tuple[Times, Int[Array, " node"]]


def _relax_serial(
    graph: Adjacency,
    last: Int[Array, " node"],
    delays: Float[Array, "link sample"],
    limit: Float[Array, " node"],
    state: _State,
) -> _State:
    """Sweep the nodes, forward and back in turn, passing on the times of those that are due."""

    def visit(state: _State, node: Int[Array, ""]) -> tuple[_State, None]:
        def follow(slot: Int[Array, ""], state: _State) -> _State:
            times, status = state
            head = row(graph.head, slot)
            old, arrival = row(times, head), row(times, node) + row(delays, row(graph.link, slot))
            better = (arrival < old) & (arrival < row(limit, head))
            lowered = _any(better)
            # Making the write depend on `lowered` orders it after the reads; otherwise XLA copies the whole state.
            times = with_row(times, head, jnp.where(lowered, jnp.where(better, arrival, old), old))
            return times, with_row(status, head, jnp.where(lowered, _DUE, row(status, head)))

        first = row(graph.first, node)
        end = jnp.where(row(state[1], node) == _DUE, row(last, node), first)
        times, status = lax.fori_loop(first, end, follow, state)
        return (times, with_row(status, node, jnp.minimum(row(status, node), _DONE))), None

    def there_and_back(state: _State) -> _State:
        return lax.scan(visit, lax.scan(visit, state, graph.sweep)[0], graph.sweep, reverse=True)[0]

    return lax.while_loop(lambda state: _any(state[1] == _DUE), there_and_back, state)


def _any(flags: Bool[Array, " n"]) -> Bool[Array, ""]:
    return in_rows(flags.astype(jnp.int32)).sum() > 0


def _relax_wide(
    graph: Adjacency,
    delays: Float[Array, "link sample"],
    times: Times,
    limit: Float[Array, " node"],
    mute: Bool[Array, " node"],
) -> Times:
    """Relax every link at once, round after round."""
    steps, limits = delays[graph.link], jnp.where(mute[graph.tail], -jnp.inf, limit[graph.head])[:, None]

    def one_round(times: Times, _: None) -> tuple[Times, Bool[Array, ""]]:
        arrival = times[graph.tail] + steps
        lowered = times.at[graph.head].min(jnp.where(arrival < limits, arrival, jnp.inf))
        return lowered, (lowered < times).any()

    def some_rounds(state: tuple[Times, Bool[Array, ""]]) -> tuple[Times, Bool[Array, ""]]:
        times, changed = lax.scan(one_round, state[0], length=ROUNDS_PER_CHECK)
        return times, changed[-1]

    return lax.while_loop(lambda state: state[1], some_rounds, (times, jnp.bool_(True)))[0]
