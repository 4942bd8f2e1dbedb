"""From cascades to the padded arrays that the paper's kernel takes. This runs on the host."""

from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxsource.kernels.graph import Graph
from jaxsource.kernels.links import Adjacency
from jaxsource.kernels.paper import Batch
from jaxsource.kernels.paper_likelihood import Evidence
from jaxsource.kernels.paper_loops import Inflow

_FEWEST_SLOTS = 128
_FEWEST_CASCADES = 8


def gather_evidence(graph: Graph, node: Int[np.ndarray, " event"], time: Float[np.ndarray, " event"]) -> Evidence:
    """One cascade's links, unpadded. `time` is in the graph's unit, from the first observation."""
    seen = np.full(graph.size, np.inf, np.float32)
    seen[node] = time
    exposed = np.setdiff1d(graph.forward.head[_slots(graph.forward, node)], node)
    into_exposed = _slots(graph.backward, exposed)
    from_observed = seen[graph.backward.head[into_exposed]] < np.inf

    def inflow(heads: Int[np.ndarray, " owner"], slots: Int[np.ndarray, " slot"]) -> Inflow:
        link, tail = graph.backward.link[slots], graph.backward.head[slots]
        owner = np.searchsorted(heads, graph.backward.tail[slots]).astype(np.int32)
        first = np.searchsorted(owner, np.arange(len(heads) + 1)).astype(np.int32)
        count, heads = np.int32(len(heads)), heads.astype(np.int32)
        return Inflow(count, heads, seen[heads], first, owner, link, tail, seen[tail], graph.links.take(link))

    return Evidence(
        observed=inflow(np.sort(node), _slots(graph.backward, np.sort(node))),
        exposed=inflow(exposed, into_exposed[from_observed]),
    )


def _slots(links: Adjacency, nodes: Int[np.ndarray, " owner"]) -> Int[np.ndarray, " slot"]:
    first, sizes = links.first[nodes], links.first[nodes + 1] - links.first[nodes]
    return np.arange(sizes.sum()) + np.repeat(first - np.cumsum(sizes) + sizes, sizes)


def capacity(evidence: Evidence) -> int:
    """The number of slots to pad a cascade to. There are few such numbers, so few programs are compiled."""
    observed, exposed = evidence
    needed = max(len(observed.link), len(exposed.link), observed.count)
    return _round_up(needed, _FEWEST_SLOTS)


def make_batch(groups: Sequence[Sequence[Evidence]], starts: Sequence[float] | None) -> Batch:
    """These groups' cascades in one batch. `starts` has a time for each cascade, if they are known."""
    cascades = [evidence for group in groups for evidence in group]
    slots, size = max(map(capacity, cascades)), _round_up(len(cascades), _FEWEST_CASCADES)
    observed, exposed = zip(*cascades, strict=True)
    return Batch(
        count=np.int32(len(cascades)),
        evidence=Evidence(_stack(observed, size, slots), _stack(exposed, size, slots)),
        group=np.resize(np.repeat(np.arange(len(groups), dtype=np.int32), list(map(len, groups))), size),
        start=None if starts is None else np.resize(np.array(starts, np.float32), size),
    )


def _stack(inflows: Sequence[Inflow], size: int, slots: int) -> Inflow:
    def padded(parts: Sequence[np.ndarray], length: int, fill: float = 0) -> np.ndarray:
        table = np.full((size, length), fill, parts[0].dtype)
        for place, part in enumerate(parts):
            table[place, : len(part)] = part
        return table

    every = Inflow(*zip(*inflows, strict=True))
    return Inflow(
        count=np.pad(np.array(every.count), (0, size - len(inflows))),
        node=padded(every.node, slots),
        time=padded(every.time, slots),
        first=padded(every.first, slots + 1),
        owner=padded(every.owner, slots, slots),
        link=padded(every.link, slots),
        tail=padded(every.tail, slots),
        tail_time=padded(every.tail_time, slots),
        hazards=jax.tree.map(lambda *leaves: padded(leaves, slots, 1), *every.hazards),
    )


def _round_up(needed: float, least: int) -> int:
    while least < needed:
        least *= 4
    return least
