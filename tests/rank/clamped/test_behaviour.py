"""What `locate` answers, and warns of, in the situations that users meet."""

import networkx as nx
import numpy as np
import pytest

import jaxsource as js
from jaxsource.assess.simulate import simulate_cascades
from jaxsource.rank import clamped
from jaxsource.rank.clamped import race
from jaxsource.rank.problem import Group, Settings


def graph_of(edges, rate=1.0):
    graph = nx.DiGraph([tuple(edge) for edge in edges.split()])
    nx.set_edge_attributes(graph, rate, "rate")
    return graph


def codes(result):
    return {warning.code for warning in result.warnings}


@pytest.fixture(scope="module")
def grid():
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(9, 9))
    nx.set_edge_attributes(graph, 0.5, "rate")
    return js.Network.from_networkx(graph)


def hidden_from(network, sources, count, window, chance, seed=0):
    reported = np.full(len(network.nodes), chance)
    reported[sources] = 0
    return list(simulate_cascades(network, np.tile(sources, (count, 1)), window, reported, seed))


def test_only_nodes_with_a_route_are_listed():
    result = js.locate(graph_of("sa ab sc cd xb"), {"b": 1.0, "d": 1.5}, top="all")
    assert [(candidate.node, candidate.probability) for candidate in result.candidates] == [("s", 1.0)]


@pytest.mark.parametrize(
    ("edges", "observed", "options", "named"),
    [
        ("sa tb sc", {"a": 1.0, "b": 2.0, "c": 3.0}, {}, ["a (1", "b (2"]),
        ("sa ab", {"b": 1.0, "a": 2.0}, {}, ["b (1"]),  # the only route passes through a later observer
        ("sa ab", {"b": 1.0}, {"sensors": ["a"]}, ["b (1"]),  # or through a silent sensor
    ],
)
def test_a_conflict_names_its_observations(edges, observed, options, named):
    result = js.locate(graph_of(edges), observed, **options)
    assert (result.status, result.candidates, codes(result)) == ("unexplained", [], {"conflict"})
    assert all(name in result.warnings[0].message for name in named)
    assert "c (3" not in result.warnings[0].message


def test_a_tie_between_parent_and_child_is_ordinary():
    result = js.locate(graph_of("sa ab ba xy"), {"a": 1.0, "b": 1.0})
    assert (result.source, len(result.candidates)) == ("s", 1)
    assert "tied-times" in codes(result)
    assert "tied-times" not in codes(js.locate(graph_of("sa ab ba xy"), {"a": 1.0, "b": 1.0}, resolution=1))


def test_twins_cannot_be_told_apart():
    result = js.locate(graph_of("sa ta"), {"a": 1.0})
    assert [candidate.probability for candidate in result.candidates] == pytest.approx([0.5, 0.5], abs=0.01)
    assert "indistinguishable" in codes(result)


def test_a_cascade_that_no_sample_explains_does_not_veto_the_others():
    graph = graph_of("sa sb ta tb sm mn no op pz tz")
    graph["t"]["a"]["rate"] = graph["t"]["b"]["rate"] = 1e-3
    result = js.locate(graph, [{"a": 0.0, "b": 0.1 * (i + 1)} for i in range(7)] + [{"a": 0.0, "z": 0.001}])
    assert result.source == "s"


def test_times_in_the_wrong_unit_are_a_poor_fit(grid):
    cascades = hidden_from(grid, [40], 3, 4.0, 0.25)
    assert "poor-fit" not in codes(js.locate(grid, cascades, reported=0.25))
    slow = [{node: 60 * time for node, time in cascade.items()} for cascade in cascades]
    assert "poor-fit" in codes(js.locate(grid, slow, reported=0.25))
    assert "poor-fit" in codes(js.locate(grid, slow))


def test_the_rate_factor_is_recovered_from_weights(grid):
    cascades = hidden_from(grid, [40], 8, 4.0, 0.25)
    weights = grid.with_rates(grid.rates / 50).with_frame(relative=True)
    result = js.locate(weights, cascades, reported=0.25)
    low, high = result.rate_factor_interval
    assert 25 < low < result.rate_factor < high < 100
    assert result.rate_factor == pytest.approx(50, rel=0.25)
    assert 40 in result.credible_set


def test_weights_and_one_observation_give_no_start_time(grid):
    result = js.locate(grid.with_frame(relative=True), {40: 3.0})
    assert "no-time-scale" in codes(result)
    assert result.rate_factor is None and result.candidates[0].start_times is None


def test_two_sources_are_found(grid):
    result = js.locate(grid, hidden_from(grid, [20, 60], 12, 2.5, 0.25), reported=0.25, sources=2, top="all")
    assert sorted(result.sources) == [20, 60]
    assert sum(candidate.probability for candidate in result.candidates) == pytest.approx(2)


def test_several_sources_explain_what_one_cannot():
    assert sorted(js.locate(graph_of("sa tb uc"), {"a": 1.0, "b": 2.0}, sources=2).sources) == ["s", "t"]
    assert js.locate(graph_of("sa tb uc"), {"a": 1.0, "b": 2.0, "c": 1.5}, sources=2).status == "unexplained"


def test_an_answer_depends_on_neither_other_groups_nor_top(grid):
    groups = {f"g{source}": hidden_from(grid, [source], 2, 4.0, 0.25, seed=source) for source in (10, 40, 66)}
    together, alone = js.locate_many(grid, groups, reported=0.25), js.locate(grid, groups["g40"], reported=0.25, top=3)
    assert alone.candidates == together["g40"].candidates[:3]
    assert alone.credible_set == together["g40"].credible_set


def test_credible_sets_hold_the_source_as_often_as_they_say(grid):
    sources, reported = np.random.default_rng(0).integers(81, size=150), np.full(81, 0.25)
    cascades = simulate_cascades(grid, sources[:, None], 4.0, reported)
    groups = [Group(name, (cascades.cascade(i),), np.zeros(81)) for i, name in enumerate(cascades.names)]
    places = []
    for group, ranking in zip(groups, clamped.rank(grid, groups, Settings(reported, top=0, effort=0.3)), strict=True):
        truth = ranking.probability[sources[int(group.name) - 1]]
        places.append(ranking.probability[ranking.probability > truth].sum())
    assert 0.82 < np.mean(np.array(places) < 0.9) < 0.97


@pytest.mark.parametrize("rate", [0.3, 0.7, 1.0, 1.3, 1.9])
def test_a_later_day_cannot_have_infected_an_earlier_one(rate):
    assert js.locate(graph_of("sa ab", rate), {"b": 1, "a": 2}, resolution=1).status == "unexplained"


def test_observers_behind_a_hub_count_for_less_than_the_first():
    """Only s is close to the first observer. The others share the hub's route, which 200 nodes take more quickly."""
    graph = nx.DiGraph()
    graph.add_edges_from([("s", "first")], rate=1.0)
    graph.add_edges_from([("s", "hub"), ("hub", "s")], rate=0.02)
    graph.add_edges_from([(f"near{i}", "hub") for i in range(200)], rate=1.0)
    graph.add_edges_from([("hub", f"leaf{i}") for i in range(7)], rate=1.0)
    rng = np.random.default_rng(0)
    seen = [{"first": 0.0} | {f"leaf{i}": 1 + rng.exponential() for i in range(7)} for _ in range(4)]
    assert js.locate(graph, seen).source == "s"


@pytest.mark.parametrize("hopeless", [False, True])
def test_dear_samples_go_on_only_if_the_first_few_help(grid, monkeypatch, hopeless):
    monkeypatch.setattr(race, "OPERATIONS", 1)
    monkeypatch.setattr(race, "HOPELESS", np.inf if hopeless else 0)
    admitted, admit = [], race.Race._admit
    monkeypatch.setattr(race.Race, "_admit", lambda self, new: (admitted.extend(new), admit(self, new)))
    result = js.locate(grid, hidden_from(grid, [40], 8, 4.0, 0.25), reported=0.25, top=1)
    assert result.source == 40 and len(set(admitted)) == len(admitted)
    assert len(admitted) == race.SCOUTS if hopeless else len(admitted) >= race.INTAKE


def test_a_suspect_that_was_seen_first_is_not_dropped_in_silence():
    graph, observed = graph_of("sa ab"), {"a": 1.0, "b": 2.0}
    (notice,) = [w for w in js.locate(graph, observed, candidates=["s", "a"]).warnings if "observed" in w.code]
    assert notice.code == "observed-candidates" and "names a," in notice.message
    assert notice.code not in codes(js.locate(graph, observed, candidates=["s", "b"]))
    assert notice.code not in codes(js.locate(graph, observed, candidates=["s", "a"], include_observed=True))


def test_a_few_sensors_find_a_distant_source(grid):
    sensors = np.array([0, 4, 8, 36, 44, 72, 76, 80])
    seen = simulate_cascades(grid, np.full((12, 1), 30), reported=np.isin(np.arange(81), sensors).astype(float))
    result = js.locate(grid, seen, sensors=sensors.tolist())
    assert result.source == 30 and "poor-fit" not in codes(result)
    starts = result.candidates[0].start_intervals.values()
    assert sum(low < 0 < high for low, high in starts) >= 9


@pytest.mark.parametrize(("shape", "observed"), [(40, {1: 2.0, 6: 3.0}), (10, {1: 2.0, 2: 86400.0})])
def test_hazards_beyond_float32_leave_the_answer_sound(shape, observed):
    graph = nx.path_graph(8)
    nx.set_edge_attributes(graph, {edge: {"scale": 1.0, "shape": shape} for edge in graph.edges})
    result = js.locate(graph, observed, top="all")
    assert sum(candidate.probability for candidate in result.candidates) == pytest.approx(1)
    assert result.source == 3 if shape == 40 else "poor-fit" in codes(result)  # 3 is two steps from 1, three from 6
