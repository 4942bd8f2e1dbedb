"""A quick approximate likelihood for every node at once, which decides where the samples go.

One reverse relaxation from an observer gives its distance from every node. Each distance is summarised by a
log-logistic distribution. Each of the first few observers came by a route of its own, or off an earlier one's.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsource.kernels.clamp import Episode, Model, observed_nodes
from jaxsource.kernels.graph import Delays, Graph
from jaxsource.kernels.links import Times
from jaxsource.kernels.loops import Index, fold_first
from jaxsource.kernels.platform import Form, row
from jaxsource.kernels.relax import relax, relax_from

SCREENED_OBSERVERS = 8
_WIDENING = 1.5  # of the distributions, which are only rough
_UNSEEN = 0.05  # the number of hits credited to a route that no sample took
_TINY = 1e-30

Curve = Float[Array, "speed node cell"]


class Arrival(NamedTuple):
    """How long each node takes to reach some target, if it ever does."""

    chance: Float[Any, "*node"]
    location: Float[Any, "*node"]  # of the log time
    scale: Float[Any, "*node"]

    def take(self, index: Any) -> "Arrival":
        return Arrival(*(part[index] for part in self))

    def at(self, elapsed: Float[Array, "*shape"]) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
        """The hazard and the survival."""
        begun, elapsed = elapsed > 0, jnp.maximum(elapsed, _TINY)
        odds = jnp.exp(jnp.clip((jnp.log(elapsed) - self.location) / self.scale, -40, 40))
        waiting = 1 / (1 + odds)
        survival = 1 - self.chance + self.chance * waiting
        hazard = self.chance * (odds * waiting) * waiting / (self.scale * elapsed * survival)
        return jnp.where(begun, hazard, 0), jnp.where(begun, survival, 1)


class Survey(NamedTuple):
    """What one look at the whole network shows."""

    nearest: Float[Any, " sample"]  # the first and the last infection in cascades from random nodes
    farthest: Float[Any, " sample"]
    first_report: Arrival  # the time from each node to the first other node that reports


class Question(NamedTuple):
    """One episode to screen."""

    episode: Episode
    speeds: Float[Any, " speed"]
    edges: Float[Any, "speed cell+1"]  # of the cells of lags
    log_mass: Float[Any, "speed cell"]
    companions: Int[Any, " companion"]  # other sources; padded with the number of nodes


class Screening(NamedTuple):
    log_evidence: Float[Any, "speed node"]  # up to a constant for each speed
    cells: Int[Any, "speed node 3"]  # where the lag's posterior begins, is centred and ends


def survey(
    graph: Graph, delays: Delays, sources: Int[Array, " sample"], reporters: Bool[Array, "node sample"], form: Form
) -> Survey:
    """Spread forward from a source, and backward from the nodes that would report, in each sample."""
    seeds = jnp.arange(graph.size)[:, None] == sources
    times = relax(graph.forward, delays.links, jnp.where(seeds, jnp.float32(0), jnp.inf), form=form)
    to_report = relax(graph.backward, delays.links, jnp.where(reporters, jnp.float32(0), jnp.inf), form=form)
    infected = (times > 0) & (times < jnp.inf)
    nearest, farthest = times.min(0, where=infected, initial=jnp.inf), times.max(0, where=infected, initial=0)
    return Survey(nearest, farthest, _summarise(to_report))


def screen(model: Model, first_report: Arrival | None, delays: Delays, question: Question, form: Form) -> Screening:
    graph, episode, speeds = model.graph, question.episode, question.speeds[:, None, None]
    closed = observed_nodes(episode, graph.size) | (model.watched is not None and model.watched >= 1)
    lags = ((question.edges[:, :-1] + question.edges[:, 1:]) / 2)[:, None]  # [speed, 1, cell]

    def log_density(observer: Index) -> Curve:
        distance = _distance_to(graph, delays, episode, observer, closed, form)
        arrival = _summarise(distance)
        latest, width = row(episode.latest, observer), row(episode.width, observer)
        is_open = row(episode.open, observer)
        time = jnp.where(is_open, latest, latest - width / 2)
        elapsed = jnp.maximum(time * speeds + lags, (latest * speeds + lags) / 2)

        # Everything else that may have infected this observer: other observers, other sources and the outside.
        since = jnp.maximum(time - episode.latest + episode.width / 2, (latest - episode.latest + episode.width) / 4)
        others = (jnp.arange(len(since)) != observer) & (episode.node < graph.size)
        rivals = [(arrival.take(episode.node), jnp.where(others, since, 0)[:, None] * speeds)]
        rivals += [
            (arrival.take(question.companions), jnp.where(question.companions[:, None] < graph.size, elapsed, 0))
        ]
        if delays.outside is not None:
            passable = jnp.where(closed[:, None] & (distance > 0), jnp.inf, distance)
            rivals += [(_summarise((delays.outside + passable).min(0)[None]), elapsed)]
        hazard, survival = arrival.take((slice(None), None)).at(elapsed)
        for rival, rival_elapsed in rivals:
            rival_hazard, rival_survival = rival.take((slice(None), None)).at(rival_elapsed)
            hazard += rival_hazard.sum(1, keepdims=True)
            survival *= rival_survival.prod(1, keepdims=True)
        return jnp.log(jnp.where(is_open, 1 - survival, hazard * survival * speeds) + _TINY)

    count, alone = jnp.minimum(episode.count, SCREENED_OBSERVERS), len(question.companions) == 0
    curve = jnp.broadcast_to(question.log_mass[:, None], (len(speeds), graph.size, lags.shape[-1]))
    curve = fold_first(log_density, partial(_weigh, closed, alone), curve, count, SCREENED_OBSERVERS, form)
    if first_report is not None:
        quiet_until = jnp.where(count == episode.count, episode.until, episode.latest[0])
        curve += jnp.log(first_report.take((slice(None), None)).at(quiet_until * speeds + lags)[1])
    log_evidence = jax.nn.logsumexp(curve, axis=2)
    held = jnp.exp(curve - log_evidence[..., None]) @ jnp.tri(curve.shape[2], dtype=curve.dtype).T
    cells = (held[..., :-1, None] < jnp.array([0.01, 0.5, 0.99])).sum(axis=2)
    return Screening(log_evidence, cells.astype(jnp.uint8))


def _weigh(closed: Bool[Array, " node"], alone: bool, curve: Curve, observer: Index, log_density: Curve) -> Curve:
    """Add an observer to the evidence. The later it is, the likelier that it branched off an earlier one's route.

    It then says nothing more about the source, and has the density that the earlier observers predict for it. That
    holds for a source that is `alone`: of several, later observers are all that tells of the others.
    """
    if not alone:
        return curve + log_density
    belief = jax.nn.softmax(jnp.where(closed[:, None], -1e30, curve), axis=(1, 2))
    predicted = (belief * jnp.exp(log_density)).sum((1, 2), keepdims=True)
    return curve + jnp.log(jnp.exp(log_density) + observer**2 * predicted)


def _distance_to(
    graph: Graph, delays: Delays, episode: Episode, observer: Index, closed: Bool[Array, " node"], form: Form
) -> Times:
    """From every node, along routes that pass through no `closed` node: none that was observed, and no sensor."""
    seed = jnp.arange(graph.size) == row(episode.node, observer)
    times = jnp.where(seed[:, None], 0, jnp.full((graph.size, delays.links.shape[1]), jnp.inf, delays.links.dtype))
    limit = jnp.full(graph.size, jnp.inf, times.dtype)
    return relax_from(graph.backward, delays.links, times, limit, seed, closed & ~seed, form, episode.enough)[0]


def _summarise(distance: Times) -> Arrival:
    """Match the moments of the log distance, leaning on a wide guess where there are few hits."""
    hit = (distance > 0) & (distance < jnp.inf)
    logs = jnp.log(jnp.where(hit, distance, 1))
    hits, total, squares = hit.sum(1, dtype=logs.dtype), logs.sum(1), (logs * logs).sum(1)
    location = jnp.where(hits > 0, total / jnp.maximum(hits, 1), total.sum() / jnp.maximum(hits.sum(), 1))
    variance = (jnp.maximum(squares - total * location, 0) + 3) / (hits + 0.5)
    tries = hits + (distance == jnp.inf).sum(1)
    scale = _WIDENING * jnp.sqrt(3 * variance) / jnp.pi
    return Arrival((hits + _UNSEEN) / jnp.maximum(tries + _UNSEEN, 1), location, scale)
