"""The network on the devices, and the three kinds of request that it answers."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from jaxsource.kernels import platform, screen, start_time
from jaxsource.kernels.clamp import Model
from jaxsource.kernels.graph import Delays, Graph, draw_delays, extend, lay_out, pad, typical_delay
from jaxsource.model.network import Network
from jaxsource.rank.clamped.case import first_observations, padded_count
from jaxsource.rank.clamped.lags import LagPrior
from jaxsource.rank.clamped.plan import RACE_CELLS, SPEEDS, make_plan
from jaxsource.rank.clamped.reach import Routes
from jaxsource.rank.problem import Group, Settings
from jaxsource.runtime import devices
from jaxsource.runtime.batching import map_sharded

WATCHED_FROM = 0.6  # the reporting chance from which thinning beats counting (see kernels/silence.py)
_PURPOSES = ("survey", "screen", "peak", "race", "times")  # each has its own random numbers


class Kind(NamedTuple):
    """What requests must share to be answered in one call."""

    step: Literal["screen", "race", "peak"]
    observers: int  # with padding
    block: int = 0  # of samples
    speeds: int = 1


class Engine:
    def __init__(self, network: Network, settings: Settings, groups: Sequence[Group]) -> None:
        self.network, self.settings, self.form = network, settings, platform.default_form()
        self.unit = typical_delay(network)
        self.graph = lay_out(network, self.unit)
        self.reported = np.zeros(self.graph.size) if settings.reported is None else settings.reported
        self.routes = Routes(self.graph, self.reported)

        padded = pad(self.graph)
        self.nowhere = padded.size  # the index that pads lists of nodes
        counts = (len(first_observations(c, padded.size).node) for group in groups for c in group.cascades)
        observers = padded_count(max(counts, default=1))
        speeds = SPEEDS if network.frame.relative else 1
        self.plan = make_plan(padded, settings, observers, speeds, self.form, jax.local_device_count())

        reported = extend(self.reported, padded.size)
        watched = np.where(reported >= WATCHED_FROM, reported, 0)
        silence = (part.astype(np.float32) if part.any() else None for part in (np.log1p(watched - reported), watched))
        self._model = devices.replicate(Model(padded, *silence))
        self._unreported = devices.replicate(_thinned(padded, watched))
        self._delays: dict[tuple[str, int], Delays] = {}

        self.survey = self._take_survey(reported)
        self.lags = LagPrior.of(self.survey, bool(reported.any()), (network.window or np.inf) / self.unit)
        self._first_report = devices.replicate(self.survey.first_report if reported.any() else None)

    def block_cost(self, observed: Int[np.ndarray, " observer"]) -> float:
        """Roughly the operations that one candidate's block takes, in a cascade that has these observers."""
        first, links = self.graph.backward.first, len(self.graph.links.rate)
        per_cell = self.graph.size / 4 + (first[observed + 1] - first[observed]).sum() + links * self._watched_share
        return self.plan.lanes["race"] * (2 * links + RACE_CELLS * per_cell + 500)

    def closest(self, node: int, count: int) -> Int[np.ndarray, " neighbour"]:
        """The other ends of the quickest links into and out of a node."""
        slots = [(ends, slice(*ends.first[node : node + 2])) for ends in (self.graph.forward, self.graph.backward)]
        others, links = (np.concatenate([getattr(ends, part)[own] for ends, own in slots]) for part in ("head", "link"))
        return others[np.argsort(-self.graph.links.rate[links], stable=True)[:count]]

    def answer(self, kind: Kind, items: list[Any]) -> list[Any]:
        lanes = self.plan.lanes[kind.step]
        delays = self._block(kind.step, kind.block)
        width = self.plan.jobs_per_call(self._model.graph, kind.step, kind.observers, kind.speeds, self.form)
        if kind.step == "screen":
            return map_sharded(screen.screen, (self._model, self._first_report, delays), items, width, self.form)
        uniform = 1 - self._random("times", kind.block).random((kind.observers, lanes), np.float32)
        kernel = start_time.integrate if kind.step == "race" else start_time.maximise
        # Jobs are dealt to the devices in turn, so in order of size each device gets a like share of the work.
        order = np.argsort([-int(job.count) * (int(job.episode.count) + 16) for job in items], stable=True)
        shared = self._model, delays, devices.replicate(uniform)
        answers = map_sharded(kernel, shared, [items[index] for index in order], width, self.form)
        return [answers[place] for place in np.argsort(order)]

    @cached_property
    def _watched_share(self) -> float:
        return float(np.mean(self.reported >= WATCHED_FROM))

    def _take_survey(self, reported: Float[np.ndarray, " node"]) -> screen.Survey:
        random, lanes = self._random("survey", 0), self.plan.lanes["screen"]
        sources = random.choice(np.append(self.graph.forward.tail, 0), lanes).astype(np.int32)
        reporters = random.random((len(reported), lanes), np.float32) < reported[:, None]
        delays = self._block("screen", 0)
        return jax.device_get(_survey(self._model.graph, delays, *devices.replicate((sources, reporters)), self.form))

    def _block(self, step: str, block: int) -> Delays:
        """A block's delays. The first to be asked for are kept, as they are used most."""
        if (step, block) in self._delays:
            return self._delays[step, block]
        graph = self._model.graph if step == "screen" else self._unreported  # the screen samples the last hop too
        delays = _draw(graph, self._key(step, block), self.plan.lanes[step])
        if sum(leaf.nbytes for leaf in jax.tree.leaves((self._delays, delays))) <= self.plan.cached_bytes:
            self._delays[step, block] = delays
        return delays

    def _random(self, purpose: str, block: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, _PURPOSES.index(purpose), block])

    def _key(self, purpose: str, block: int) -> UInt32[Any, " 2"]:
        return devices.replicate(self._random(purpose, block).spawn(1)[0].integers(2**32, size=2, dtype=np.uint32))


def _thinned(graph: Graph, watched: Float[np.ndarray, " node"]) -> Graph:
    """The graph of the infections that watched nodes don't report."""
    kept = (1 - watched).astype(np.float32)
    outside = graph.outside and graph.outside._replace(rate=graph.outside.rate * kept[:, None])
    return graph._replace(links=graph.links._replace(rate=graph.links.rate * kept[graph.forward.head]), outside=outside)


_survey = jax.jit(screen.survey, static_argnames="form")


@partial(jax.jit, static_argnames="lanes")
def _draw(graph: Graph, key: UInt32[Array, " 2"], lanes: int) -> Delays:
    return draw_delays(graph, jax.random.wrap_key_data(key, impl="threefry2x32"), lanes)
