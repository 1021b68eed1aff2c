"""Traffic assignment on one network, under any capacity ratios."""

import math
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, get_args

import numpy as np

from conicrisk._arrays import Bools, Floats, Ints
from conicrisk._clock import Clock, OutOfTimeError
from conicrisk._errors import InputError
from conicrisk.traffic._compiled import Records
from conicrisk.traffic._equilibrium import LEAST_GAP, advance
from conicrisk.traffic._lifting import LIFTING, Liftings, lift
from conicrisk.traffic._origin_flows import Start
from conicrisk.traffic._problem import flow_problem
from conicrisk.traffic._roads import Demand, Roads, Routing
from conicrisk.traffic._skims import skim
from conicrisk.traffic._workspace import STATUS, Batch, Workspace, new_workspace

# The work done between looks at the clock. A unit takes about a nanosecond.
_SLICE = 20_000_000
# The origins times links of a batch. Beyond that, a call costs nothing beside its solves.
_BATCH_CELLS = 500_000


@dataclass(frozen=True, eq=False)
class PriceBound:
    """For all capacity ratios, least total cost >= constant + slopes @ level.

    A link's level is its ratio if it is congestible; if not, 1 when open and 0 when closed. No
    slope is positive. With an infinite `unmet_time`, stranded trips cost nothing, so the bound
    holds only for ratios that strand no further trip.
    """

    constant: float
    slopes: Floats


@dataclass(frozen=True, eq=False)
class Skims:
    """By pair of the `Demand`."""

    time: Floats  # the mean over the trips that are made; nan if there are none
    unmet: Floats  # trips


@dataclass(frozen=True, eq=False)
class Assignment:
    """Feasible flows, what they cost, and how far they may be from the best."""

    flows: Floats
    prices: Floats  # marginal costs for system routing, times for user routing; inf if closed
    unmet: float  # trips
    total_cost: float  # with unmet_time * unmet, if that is finite
    objective: float  # the total cost for system routing, Beckmann's integral for user routing
    objective_bound: float  # no flows have a lower objective at these ratios
    gap: float  # (total_cost - bound) / total_cost; for user routing, the relative gap
    converged: bool  # False if time ran out, or the gap stopped falling, above the one asked for
    work: int  # a count of basic operations that is the same on every run
    start: Start
    bound: PriceBound | None  # for system routing
    skims: Skims | None  # if asked for


@dataclass(frozen=True, eq=False)
class Assignments:
    """Several of `Assignment`, a row for each. Bounds are for system routing only."""

    ratios: Floats
    flows: Floats
    prices: Floats  # a closed link has the price that the bound gave it, or inf
    unmet: Floats
    total_costs: Floats
    least_costs: Floats  # the total cost of the exact solution is no less
    gaps: Floats
    converged: Bools
    work: Ints
    starts: list[Start]
    constants: Floats  # of the price bounds
    slopes: Floats


@dataclass(frozen=True, eq=False)
class LiftedBounds:
    """A row for each bound: least total cost >= constant + slopes @ level + the chosen terms.

    A link that was lifted has a term for each of its levels, and the slope 0. The others keep
    their slopes, and their terms are 0.
    """

    constants: Floats
    slopes: Floats
    terms: Floats
    work: Ints


class Assigner:
    """Routes `demand` over `roads`. Any trip may be left unmet, at a cost of `unmet_time`.

    If that is infinite, only trips with no route are unmet, and they cost nothing. An assigner
    may be pickled, and used from several threads at once.
    """

    def __init__(
        self, roads: Roads, demand: Demand, routing: Routing, unmet_time: float = math.inf
    ) -> None:
        if routing not in get_args(Routing):
            raise InputError(f"routing must be 'system' or 'user', not {routing!r}.")
        if not unmet_time >= 0:
            raise InputError(f"The time of an unmet trip must be at least 0, not {unmet_time}.")
        self.roads, self.demand, self.routing, self.unmet_time = roads, demand, routing, unmet_time
        self._problem, self._pair_places = flow_problem(
            roads, demand, system=routing == "system", unmet_time=unmet_time
        )
        self._network = 0
        for array in (roads.tail, roads.head, roads.passable, *vars(demand).values()):
            self._network = zlib.crc32(np.ascontiguousarray(array, np.float64).data, self._network)
        self._greatest_power = roads.power.max(where=roads.congestible, initial=0.0)
        self._spare: list[Workspace] = []
        self._shape = len(self._problem.curves.base), len(self._problem.pairs.row)
        self._cold = Start(self._network, np.zeros(self._shape, np.uint16), np.empty(0))
        #: The shortest-path trees that one iteration takes.
        self.searches = len(self._problem.pairs.origin_node)
        #: The most solves that `solve_all` takes at once.
        self.batch_size = 1 + _BATCH_CELLS // (16 * math.prod(self._shape) + 1000)

    def __reduce__(self) -> tuple[Any, ...]:
        return Assigner, (self.roads, self.demand, self.routing, self.unmet_time)

    def solve(
        self,
        capacity_ratio: Floats | None = None,
        *,
        gap: float,
        start: Start | None = None,
        clock: Clock | None = None,
        price_closed: bool = True,
        skims: bool = False,
    ) -> Assignment:
        """Assign the trips, each link having its ratio of its capacity; 0 closes it.

        Each closed link costs the bound two shortest-path searches. Without `price_closed` it gets
        a steeper slope, which costs none.

        If the clock expires, the flows so far are returned with their true cost and a valid bound;
        if there are none yet, OutOfTimeError is raised.
        """
        ratios = np.ones(self.roads.link_count) if capacity_ratio is None else capacity_ratio
        ratios = self._by_link("capacity_ratio", ratios)
        with self._workspace() as space:
            batch = self._batch(space, ratios[None], gap, [start], price_closed)
            if not self._run(space, batch, clock):
                raise OutOfTimeError("Time ran out before every trip had a route.")
            found, status = self._results(batch, 1), batch.status[0]
            is_system = self.routing == "system"
            return Assignment(
                flows=found.flows[0],
                prices=np.where(ratios > 0, found.prices[0], np.inf),
                unmet=float(status.unmet),
                total_cost=float(status.total_cost),
                objective=float(status.objective),
                objective_bound=float(status.objective - status.excess),
                gap=float(status.gap),
                converged=bool(found.converged[0]),
                work=int(status.work),
                start=found.starts[0],
                bound=_bound(batch) if is_system else None,
                skims=self._skims(space) if skims else None,
            )

    def solve_all(
        self,
        ratios: Floats,
        gaps: Floats,
        starts: Sequence[Start | None],
        clock: Clock,
        *,
        price_closed: Bools,
        follows: Bools | bool = False,
    ) -> Assignments:
        """`solve` for up to `batch_size` rows in one compiled loop; fewer if the clock expires.

        A row that `follows` starts from the result of the row before it, unless it is the first.
        """
        with self._workspace() as space:
            batch = self._batch(space, ratios, gaps, starts, price_closed)
            batch.status["follows"] = follows
            batch.status["follows"][0] = False
            batch.status["cold"] &= ~batch.status["follows"]
            return self._results(batch, self._run(space, batch, clock))

    def lift(
        self, solved: Assignments, links: Ints, counts: Ints, levels: Floats, budgets: Floats
    ) -> LiftedBounds:
        """Lift the first `counts[k]` of `links[k]` in turn, until their work passes `budgets[k]`.

        `links[k, i]` may have any of the levels `levels[k, i]`. It is for system routing, and
        a finite `unmet_time`.
        """
        status, is_open = np.zeros(len(links), LIFTING), solved.ratios > 0
        # Unless trips are unmet, a vast ceiling would only drown the prices in its rounding.
        ample = np.where(solved.unmet > 0, np.inf, 100 * solved.prices.sum(axis=1, where=is_open))
        status["ceiling"], status["count"] = np.minimum(ample, self.unmet_time), counts
        status["budget"], terms, slopes = budgets, np.zeros(levels.shape), np.empty(is_open.shape)
        links, levels = np.ascontiguousarray(links), np.ascontiguousarray(levels)
        batch = Liftings(status, solved.ratios, solved.prices, links, levels, terms, slopes)
        with self._workspace() as space:
            lift(self._problem, space.metric, space.labels, space.duals, space.regions, batch)
        return LiftedBounds(status["constant"], slopes, terms, status["work"])

    def price_bound(self, prices: Floats, capacity_ratio: Floats) -> PriceBound:
        """The bound that any prices, in units of time, on the open congestible links give.

        The best are the marginal costs at the system optimum. Other links are priced here.
        """
        if self.routing != "system":
            system = Assigner(self.roads, self.demand, "system", self.unmet_time)
            return system.price_bound(prices, capacity_ratio)
        # Make the prices constant, and stop at the first gap that is measured.
        given = np.nan_to_num(self._by_link("prices", prices), posinf=1e100)
        ratios = self._by_link("capacity_ratio", capacity_ratio)
        with self._workspace() as space:
            batch, links = self._batch(space, ratios[None], math.inf, [None], True), space.links
            advance(self._problem, space, batch, 0, 1)
            varying = np.flatnonzero(links["inverse_capacity"])
            links["empty_price"][varying] = np.maximum(
                given[varying], links["empty_price"][varying]
            )
            links["inverse_capacity"], batch.status["feasible"] = 0.0, True
            self._run(space, batch, None)
        return _bound(batch)

    def _by_link(self, name: str, values: Floats) -> Floats:
        array = np.asarray(values, np.float64)
        if array.shape != (self.roads.link_count,):
            raise InputError(f"{name} needs one number for each of {self.roads.link_count} links.")
        return array

    @contextmanager
    def _workspace(self) -> Iterator[Workspace]:
        try:
            space = self._spare.pop()
        except IndexError:
            space = new_workspace(self._problem, self.batch_size)
        yield space
        self._spare.append(space)

    def _batch(
        self,
        space: Workspace,
        ratios: Floats,
        gaps: Floats | float,
        starts: Sequence[Start | None],
        price_closed: Bools | bool,
    ) -> Batch:
        count, given = len(ratios), [start or self._cold for start in starts]
        assert len(starts) == count <= self.batch_size
        if not np.min(gaps) >= 0:
            raise InputError(f"gap must be at least 0, not {np.min(gaps)}.")
        if not (ratios.min(initial=0.0) >= 0 and ratios.max(initial=0.0) < np.inf):
            raise InputError("Every capacity ratio must be finite and at least 0.")
        if any(start.network != self._network for start in given):
            raise InputError("The warm start is of other links or other trips. Solve without it.")
        status = np.zeros(count, STATUS)
        status["target"], status["price_closed"] = gaps, price_closed
        status["cold"] = [start is None for start in starts]
        values = [start.values for start in given]
        return Batch(
            status,
            np.array(ratios, order="C"),
            np.array([start.masks for start in given]),
            np.concatenate(values) if count > 1 else np.require(values[0], requirements="W"),
            np.cumsum([0, *map(len, values)], dtype=np.int64),
            np.empty((count, *self._shape), np.uint16),
            space.packed,
            np.zeros(count + 1, np.int64),
            *np.empty((3, *ratios.shape)),
        )

    def _run(self, space: Workspace, batch: Batch, clock: Clock | None) -> int:
        """Returns how many solves have an answer."""
        done = 0
        while (done := advance(self._problem, space, batch, done, _SLICE)) < len(batch.status):
            if clock is not None and clock.expired:
                if not batch.status[done].feasible:
                    break
                batch.status[done].out_of_time = True
        return done

    def _results(self, batch: Batch, count: int) -> Assignments:
        status, spans = batch.status[:count], pairwise(batch.first[: count + 1].tolist())
        starts = [
            Start(self._network, masks.copy(), batch.values[first:stop].copy())
            for masks, (first, stop) in zip(batch.masks, spans, strict=False)
        ]
        return Assignments(
            ratios=batch.ratios[:count],
            flows=batch.flows[:count],
            prices=batch.prices[:count],
            unmet=status["unmet"],
            total_costs=status["total_cost"],
            least_costs=self._least_costs(status),
            gaps=status["gap"],
            converged=np.maximum(status["gap"], LEAST_GAP) <= status["target"],
            work=status["work"],
            starts=starts,
            constants=status["shortest_path_cost"],
            slopes=batch.slopes[:count],
        )

    def _least_costs(self, status: Records) -> Floats:
        """With total cost T, objective Z, excess cost G and greatest power p, the exact cost is

        at least Z - G + max(sqrt(T - Z) - sqrt(G (p + 1) / 4), 0)**2.
        """
        excess = status["excess"] + 1e-14 * status["total_cost"]  # for rounding
        delay = np.sqrt(np.maximum(status["total_cost"] - status["objective"], 0.0))
        error = np.sqrt(excess * (self._greatest_power + 1) / 4)
        least: Floats = status["objective"] - excess + np.maximum(delay - error, 0.0) ** 2
        return least

    def _skims(self, space: Workspace) -> Skims:
        problem, roads, moving = self._problem, self.roads.link_count, self.demand.moving
        curves, link_time = problem.curves, space.links["price"][:roads].copy()
        if curves.system:
            link_time = (link_time + (curves.power * curves.base)[:roads]) / (
                curves.power[:roads] + 1
            )
        times, unmet = np.zeros((2, *problem.pairs.trips.shape))
        node_time = np.zeros(len(problem.hierarchy.parent))
        skim(problem, space.flows, space.tracer, link_time, node_time, times, unmet)
        skims = Skims(*np.zeros((2, len(moving))))
        skims.time[moving] = times.take(self._pair_places)
        skims.unmet[moving] = unmet.take(self._pair_places)
        skims.time[skims.unmet >= (1 - 1e-14) * self.demand.trips] = np.nan
        return skims


def _bound(batch: Batch) -> PriceBound:
    return PriceBound(float(batch.status[0].shortest_path_cost), batch.slopes[0])
