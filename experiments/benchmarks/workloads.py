"""One side of a benchmark: `python -m experiments.benchmarks.workloads NAME JSON-ARGUMENTS` prints its times as JSON.

Each workload prepares its problem and returns the work. JAX's is timed twice: cold, which compiles, and warm.
"""

# ruff: noqa: E402
import json
import sys
import time
from collections.abc import Callable
from typing import Any

from jaxsource.runtime.startup import configure_jax

configure_jax()  # as the command does, which must be before JAX is imported

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from experiments.benchmarks import paper_numpy
from experiments.benchmarks.problems import busy_case, random_network
from jaxsource.assess.generators import kronecker, paper_cases
from jaxsource.io.cascades import read_cascades
from jaxsource.io.options import ReadOptions
from jaxsource.kernels.graph import lay_out
from jaxsource.kernels.links import Adjacency
from jaxsource.kernels.platform import Form, default_form
from jaxsource.kernels.relax import relax
from jaxsource.learn.fit import fit_network
from jaxsource.learn.options import FitOptions
from jaxsource.rank.methods import load_method
from jaxsource.rank.problem import Settings
from jaxsource.runtime import devices
from jaxsource.runtime.batching import map_sharded

Work = Callable[[], float]  # it returns a figure by which the two sides can be compared


def paths(ours: bool, levels: int) -> Work:
    """From 16 starts in 384 samples. The figure is the mean finite distance."""
    graph = lay_out(kronecker("core-periphery", levels), 1.0)
    ends, starts = graph.forward, np.unique(graph.forward.tail)[:16]
    delays = (np.random.default_rng(0).exponential(size=(384, len(ends.link))) / graph.links.rate).astype(np.float32)
    shared = devices.replicate((ends, delays.T))

    def with_jax() -> float:
        return _mean(map_sharded(_distances, shared, list(starts), 8, default_form()))

    def with_scipy() -> float:
        matrices = (csr_array((sample.astype(float), ends.head, ends.first), (graph.size,) * 2) for sample in delays)
        return _mean([dijkstra(matrix, indices=starts) for matrix in matrices])

    def _mean(distances: list[np.ndarray]) -> float:
        first = np.asarray(distances[0] if ours else [sample[0] for sample in distances])
        return float(first[np.isfinite(first)].mean())

    return with_jax if ours else with_scipy


def _distances(ends: Adjacency, delays: jax.Array, start: jax.Array, form: Form) -> jax.Array:
    seeded = jnp.where(jnp.arange(len(ends.sweep))[:, None] == start, 0, jnp.full(delays.shape[1], jnp.inf))
    return relax(ends, delays, seeded, form=form)


def paper(ours: bool, groups: int) -> Work:
    """The figure is the share of sources ranked in the first ten."""
    network = kronecker("core-periphery")
    cases = paper_cases(network, groups)
    problems = [case.group(len(network.nodes)) for case in cases]

    def work() -> float:
        if ours:
            scores = [ranking.score for ranking in load_method("paper").rank(network, problems, Settings(top=0))]
        else:
            scores = list(paper_numpy.rank_sources(network, problems))
        return float(np.mean([(row >= row[case.source]).sum() <= 10 for row, case in zip(scores, cases, strict=True)]))

    return work


def netrate(ours: bool, path: str) -> Work:
    """The figure is the objective."""
    cascades = read_cascades(path, ReadOptions())
    if ours:
        return lambda: fit_network(cascades, FitOptions(delay="exponential", window=10.0, penalty=0)).frame.fit[
            "objective"
        ]
    from experiments.benchmarks.cvxpy_netrate import solve

    return lambda: solve(list(cascades), window=10).objective


def locate(
    ours: bool,
    nodes: int = 2000,
    cascades: int = 8,
    share: float = 0.1,
    samples: int | None = None,
    hub: int = 0,
    kind: str = "random",
) -> Work:
    """One group, with every hidden node a candidate. The figure is the source's place."""
    network = random_network(nodes, hub) if kind == "random" else kronecker(kind, nodes.bit_length() - 1)
    case = busy_case(network, cascades, share)

    def work() -> float:
        settings = Settings(np.full(nodes, share), samples=samples)
        (ranking,) = load_method("auto").rank(network, [case.group(nodes)], settings)
        return float((ranking.score >= ranking.score[case.source]).sum())

    return work


def main(name: str, arguments: dict[str, Any]) -> None:
    work = {workload.__name__: workload for workload in (paths, paper, netrate, locate)}[name](**arguments)
    seconds: list[float] = []
    while len(seconds) < 1 + arguments["ours"] or (sum(seconds[1:]) < 1 and seconds[-1] < 1):
        began = time.perf_counter()
        figure = work()
        seconds.append(time.perf_counter() - began)
    print(json.dumps({"cold": seconds[0], "warm": float(np.median(seconds[1:] or seconds)), "figure": figure}))


if __name__ == "__main__":
    main(sys.argv[1], json.loads(sys.argv[2]))
