"""Splitting the nodes into cohorts that share no link, so that a Markov chain can move a whole cohort at once."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxsource.kernels.graph import Graph
from jaxsource.kernels.links import Adjacency


class Side(NamedTuple):
    """The links that enter a cohort's nodes, or those that leave them."""

    link: Int[Any, "*cohort slot"]
    member: Int[Any, "*cohort slot"]  # the link's end, as a place in `Cohorts.node`


class Cohorts(NamedTuple):
    """Padded with indices that are out of range, so that scatters drop them."""

    node: Int[Any, "*cohort member"]
    inward: Side
    outward: Side


def split_into_cohorts(graph: Graph) -> Cohorts:
    """First fit, busiest nodes first. Cohorts hold similar numbers of links, so a sweep costs O(links)."""
    sides = [Adjacency(*map(np.asarray, side)) for side in (graph.backward, graph.forward)]
    degree = np.stack([np.diff(side.first) for side in sides], axis=1)
    size, links = graph.size, len(sides[0].link)
    slots = max(degree.max(), links // 32, 8)
    capacity = np.array([slots, slots, min(size, max(4, slots * size // max(links, size)))])
    load, cohort_of, count = np.zeros((size + 1, 3), int), np.full(size, size), 0
    for node in np.argsort(-degree.sum(axis=1), kind="stable"):
        need = np.append(degree[node], 1)
        fits = (load[: count + 1] + need <= capacity).all(axis=1)
        for side in sides:
            taken = cohort_of[side.head[side.first[node] : side.first[node + 1]]]
            fits[taken[taken < size]] = False
        cohort_of[node] = fits.argmax()
        load[cohort_of[node]] += need
        count = max(count, cohort_of[node] + 1)
    members = load[:, 2].max()
    place = _places(cohort_of)

    def tabulate(side: Adjacency) -> Side:
        cohort = cohort_of[side.tail]
        return Side(_table(cohort, side.link, count, links), _table(cohort, place[side.tail], count, members))

    return Cohorts(_table(cohort_of, np.arange(size), count, size), *map(tabulate, sides))


def _places(row: Int[np.ndarray, " item"]) -> Int[np.ndarray, " item"]:
    """How many earlier items have the same row."""
    order = np.argsort(row, kind="stable")
    place = np.empty_like(row)
    place[order] = np.arange(len(row)) - np.searchsorted(row[order], row[order])
    return place


def _table(row: Int[np.ndarray, " item"], value: Int[np.ndarray, " item"], rows: int, pad: int) -> np.ndarray:
    column = _places(row)
    table = np.full((rows, column.max(initial=-1) + 1), pad, np.int32)
    table[row, column] = value
    return table
