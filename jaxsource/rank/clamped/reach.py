"""Which nodes can explain a cascade at all. This is decided by routes and times, never by samples."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from jaxsource.kernels.graph import Graph
from jaxsource.kernels.links import Adjacency
from jaxsource.rank.clamped.case import Case

_MOST_ROOTS = 128  # later ones are left to the likelihood, which finds them unlikely rather than impossible


class Need(NamedTuple):
    """An observation that no earlier one accounts for, so that a source must."""

    case: Case
    observer: int
    met_by: Bool[np.ndarray, " node"]


class Routes:
    """The network's links, each with its shortest possible delay. No route passes through a silent sensor."""

    def __init__(self, graph: Graph, reported: Float[np.ndarray, " node"]) -> None:
        self._graph, self._sensor = graph, reported >= 1
        self._onset = np.broadcast_to(np.asarray(graph.links.delay.onset, np.float64), graph.links.rate.shape)
        self._exposed = graph.outside.rate.sum(1) > 0 if graph.outside else np.zeros(graph.size, bool)

    def needs(self, case: Case) -> list[Need]:
        node, size = case.cascade.node, self._graph.size
        earliest, latest = _bounds(case)
        start = -np.inf if case.known_lag is None else -case.known_lag
        closed = self._sensor.copy()
        closed[node] = True
        unexplained = ~(self._exposed[node] & (latest > start))
        if unexplained.any():
            unexplained &= ~self._follows_an_earlier_one(case, closed)
        roots = np.flatnonzero(unexplained)[:_MOST_ROOTS]
        if not len(roots):
            return []

        distance = self._distances_to(node[roots], closed)
        may_follow = earliest + distance[:, node] < latest[roots, None]  # [root, observer]
        met_by = (distance < latest[roots, None] - start) & ~closed
        met_by[(met_by & self._exposed).any(1) | np.delete(may_follow, roots, axis=1).any(1)] = np.ones(size, bool)
        met_by[np.arange(len(roots)), node[roots]] = True
        leads_to = np.isfinite(dijkstra(csr_array(may_follow[:, roots]))) if len(roots) > 1 else np.ones((1, 1), bool)
        return [Need(case, int(root), met_by[via].any(0)) for root, via in zip(roots, leads_to, strict=True)]

    def _follows_an_earlier_one(self, case: Case, closed: Bool[np.ndarray, " node"]) -> Bool[np.ndarray, " observer"]:
        forward, node, size = self._graph.forward, case.cascade.node, self._graph.size
        earliest, latest = _bounds(case)
        onset = np.where(closed[forward.head], np.inf, self._onset)
        soonest = dijkstra(_with_rows(forward, onset, [node], [latest]), indices=size)
        arrival = np.full(size, np.inf)
        np.minimum.at(arrival, forward.head, soonest[forward.tail] + self._onset)
        return (arrival[node] <= earliest) & (arrival[node] < latest)

    def _distances_to(
        self, targets: Int[np.ndarray, " target"], closed: Bool[np.ndarray, " node"]
    ) -> Float[np.ndarray, "target node"]:
        backward, size = self._graph.backward, self._graph.size
        onset, slots = self._onset[backward.link], [slice(*backward.first[node : node + 2]) for node in targets]
        passing = np.where(closed[backward.tail], np.inf, onset)
        matrix = _with_rows(backward, passing, [backward.head[s] for s in slots], [onset[s] for s in slots])
        return dijkstra(matrix, indices=size + np.arange(len(targets)))[:, :size]


def may_be_source(case: Case, size: int) -> Bool[np.ndarray, " node"]:
    """All but the observed nodes that cannot have been first."""
    earliest, latest = _bounds(case)
    if case.known_lag is None:
        first = (earliest < 0) | (latest == 0)
    else:  # `earliest` is already no earlier than the start
        first = (case.cascade.earliest - case.origin) * case.scale <= -case.known_lag
        first &= case.known_lag >= 0
    possible = np.ones(size, bool)
    possible[case.cascade.node[~first]] = False
    return possible


def _bounds(case: Case) -> tuple[Float[np.ndarray, " observer"], Float[np.ndarray, " observer"]]:
    episode, count = case.episode, case.count
    latest = (case.cascade.latest - case.origin) * case.scale
    earliest = np.where(case.exact, latest - episode.width[:count], (case.cascade.earliest - case.origin) * case.scale)
    return np.maximum(earliest, -1e30 if case.known_lag is None else -case.known_lag), latest


def _with_rows(links: Adjacency, lengths: np.ndarray, heads: list[np.ndarray], extra: list[np.ndarray]) -> csr_array:
    """The links as a matrix, with a virtual node after the real ones for each list of `heads`."""
    first = np.append(links.first, links.first[-1] + np.cumsum([len(row) for row in heads])).astype(np.int32)
    size = len(first) - 1
    return csr_array((np.concatenate([lengths, *extra]), np.concatenate([links.head, *heads]), first), (size, size))
