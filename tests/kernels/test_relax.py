import jax
import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from jaxsource.kernels.graph import adjacency
from jaxsource.kernels.relax import relax, relax_from

_relax_from = jax.jit(relax_from)


@pytest.mark.parametrize("form", ["serial", "wide"])
@pytest.mark.parametrize("seed", range(4))
def test_relaxation_matches_dijkstra(form, seed):
    rng, size, samples = np.random.default_rng(seed), 40, 32
    pairs = rng.permutation([(u, v) for u in range(size) for v in range(size) if u != v])[:120]
    tail, head = pairs.T
    delays = rng.exponential(1, (len(tail), samples)).astype(np.float32)
    blocked = rng.random(size) < 0.15
    times = np.full((size, samples), np.inf, np.float32)
    times[0] = 0
    got = jax.jit(relax, static_argnames="form")(adjacency(tail, head, size), delays, times, blocked, 4.0, form=form)
    for sample in range(samples):
        live = ~blocked[head]
        graph = csr_array((delays[live, sample], (tail[live], head[live])), shape=(size, size))
        np.testing.assert_allclose(got[:, sample], dijkstra(graph, indices=0, limit=4.0), rtol=1e-5)


@pytest.mark.parametrize("form", ["serial", "wide"])
def test_a_long_shuffled_chain_is_relaxed_to_its_end(form):
    path = np.random.default_rng(0).permutation(500)
    times = np.full((500, 3), np.inf, np.float32)
    times[path[0]] = 0
    graph = jax.device_put(adjacency(path[:-1], path[1:], 500))
    got = relax(graph, np.ones((499, 3), np.float32), times, form=form)
    np.testing.assert_array_equal(np.asarray(got)[path, 0], np.arange(500))


@pytest.mark.parametrize("hard", ["nothing", "hubs", "ties", "gates"])
def test_a_sample_that_stops_early_has_its_earliest_times_right(hard):
    rng, size = np.random.default_rng(0), 20_000
    tail, head = rng.integers(size, size=(2, 3 * size))
    delays = rng.exponential(4, (len(tail), 32)).astype(np.float32)
    limit, mute = np.full(size, np.inf, np.float32), np.zeros(size, bool)
    seeds = np.isin(np.arange(size), tail[-2:])
    times = np.where(seeds[:, None], 0, np.full((size, 32), np.inf)).astype(np.float32)
    if hard == "hubs":  # a long wait, and then an explosion
        tail[:3000], head[-1], delays[-2:] = 0, 0, delays[-2:] + 50
    elif hard == "ties":
        delays = np.floor(delays)
    elif hard == "gates":
        times[seeds] = -rng.exponential(20, (2, 32))
        limit, mute = rng.uniform(0, 30, size).astype(np.float32), (rng.random(size) < 0.2) & ~seeds
    problem = adjacency(tail, head, size), delays, times, limit, seeds, mute
    full = np.asarray(_relax_from(*problem)[0])
    early, touched = _relax_from(*problem, enough=20.0)
    np.testing.assert_array_equal(np.sort(early, axis=0)[:20], np.sort(full, axis=0)[:20])
    assert (early >= full).all() and touched.sum() < np.isfinite(full).any(axis=1).sum() / 2
    assert not np.isfinite(early)[~np.asarray(touched)].any()
