"""Who loses and where traffic jams. The solve keeps no flows, so these need new assignments."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from conicrisk._arrays import Floats
from conicrisk._clock import Clock, OutOfTimeError
from conicrisk.protection._impacts.comparison import (
    PREFIXES,
    Comparison,
    Part,
    ending_early,
    paired,
)
from conicrisk.protection._network import flows_of
from conicrisk.protection._run import Run
from conicrisk.study import StudyData
from conicrisk.traffic import Assigner, Assignment
from conicrisk.workers import Local, map_threads

ZONE_COLUMNS = ("zone", "trips", *paired("extra_time", "lost_trips", "cost"))
CONGESTION_COLUMNS = (
    *("scenario", "link_id", "from_node", "to_node", "asset", "flow", "capacity", "delay"),
    *(*paired("volume_to_capacity"), "ordinary_volume_to_capacity"),
)

_GAP = 1e-7  # the times of single zones settle more slowly than their total
_WORST_SCENARIOS, _MOST_LINKS = 3, 200
_LEAST_SLOWING = 0.01  # of a link's ordinary time
_NOISE = 1e-7  # of a zone's ordinary figure: a smaller change is rounding


class _ZoneLosses(NamedTuple):
    extra_time: Floats
    lost_trips: Floats
    total_time: Floats  # with the charge for the lost trips


class Assignments:
    """Assignments of a study's network states, each started from the undamaged one."""

    def __init__(self, data: StudyData) -> None:
        self._data = data
        self._links = np.concatenate(data.asset_links)
        self._owners = np.repeat(np.arange(len(data.assets)), list(map(len, data.asset_links)))
        self.zones, self._zone_of = np.unique(data.network.demand.origin, return_inverse=True)
        self._ordinary: Assignment | None = None
        self._losses: dict[bytes, _ZoneLosses] = {}

    @cached_property
    def _assigner(self) -> Assigner:
        data, network = self._data, self._data.network
        return Assigner(network.roads, network.demand, data.routing, data.unmet_demand_time)

    def link_ratios(self, state: Floats) -> Floats:
        """A link has the least capacity ratio of the assets that it belongs to."""
        ratios = np.full(self._data.network.roads.link_count, np.inf)
        np.minimum.at(ratios, self._links, state[self._owners])
        return np.where(np.isinf(ratios), 1.0, ratios)

    def link_assets(self) -> list[str]:
        """The name of an asset that each link belongs to, or "" if it belongs to none."""
        owner = dict(zip(self._links.tolist(), self._owners.tolist(), strict=True))
        links = range(self._data.network.roads.link_count)
        return [self._data.assets[owner[link]] if link in owner else "" for link in links]

    def ordinary(self, run: Run) -> Assignment:
        """The undamaged network's. Like `solve` and `losses`, it may raise OutOfTimeError."""
        if self._ordinary is None:
            with run.timed() as clock:
                intact = np.ones(len(self._data.assets))
                self._ordinary = self._solve(intact, clock)
        return self._ordinary

    def solve(self, states: list[Floats], run: Run) -> list[Assignment]:
        if run.expired:
            raise OutOfTimeError
        ordinary, threads = self.ordinary(run), Local(run.route.workers).width
        with run.timed() as clock:
            found = map_threads(lambda state: self._solve(state, clock), states, threads)
        for state, assignment in zip(states, found, strict=True):
            self._losses[state.tobytes()] = self._by_zone(assignment, ordinary)
        return found

    def losses(self, states: list[Floats], run: Run) -> list[_ZoneLosses]:
        """The losses in each state over one unit of time. Equal states are solved once."""
        new = list({s.tobytes(): s for s in states if s.tobytes() not in self._losses}.values())
        size = 4 * Local(run.route.workers).width  # whole assignments are large, so few are held
        for first in range(0, len(new), size):
            self.solve(new[first : first + size], run)
        return [self._losses[state.tobytes()] for state in states]

    def by_zone(self, values: Floats) -> Floats:
        return np.bincount(self._zone_of, values).astype(float)

    def _solve(self, state: Floats, clock: Clock) -> Assignment:
        if self._ordinary is not None and (state == 1).all():
            return self._ordinary
        if clock.expired:
            raise OutOfTimeError
        ratios = self.link_ratios(state)
        found = self._assigner.solve(
            ratios,
            gap=_GAP,
            start=None if self._ordinary is None else self._ordinary.start,
            clock=clock,
            price_closed=False,
            skims=True,
        )
        if clock.expired and not found.converged:
            raise OutOfTimeError
        return found

    def _by_zone(self, damaged: Assignment, ordinary: Assignment) -> _ZoneLosses:
        now, usual = damaged.skims, ordinary.skims
        assert now is not None
        assert usual is not None
        trips, charge = self._data.network.demand.trips, self._data.unmet_demand_time
        time, before = (np.nan_to_num(skims.time, nan=charge) for skims in (now, usual))
        extra, lost = (trips - now.unmet) * (time - before), now.unmet - usual.unmet
        scales = (trips * before, trips, trips * before)
        changes = map(self.by_zone, (extra, lost, extra + lost * (charge - before)))
        return _ZoneLosses(
            *(
                np.where(abs(change) > _NOISE * self.by_zone(scale), change, 0.0)
                for change, scale in zip(changes, scales, strict=True)
            )
        )


def zone_losses(both: Comparison, assignments: Assignments, run: Run) -> Part:
    data, covered = both.data, []
    sums = np.zeros((2, 3, len(assignments.zones)))
    with ending_early(run):
        for scenario in both.scenarios.tolist():
            periods = [both.periods(scenario, side) for side in (0, 1)]
            try:
                losses = iter(assignments.losses([s for _, states in periods for s in states], run))
            except OutOfTimeError:  # a later scenario may need only states that are already solved
                continue
            for side, (ends, _) in enumerate(periods):
                for length in np.diff(ends, prepend=0.0):
                    sums[side] += data.probabilities[scenario] * length * np.array(next(losses))
            covered.append(scenario)
    columns: dict[str, Any] = {
        "zone": [data.network.nodes[node] for node in assignments.zones],
        "trips": assignments.by_zone(data.network.demand.trips),
    }
    for prefix, (extra, lost, total) in zip(PREFIXES, sums, strict=True):
        figures = {"extra_time": extra, "lost_trips": lost, "cost": data.value_of_time * total}
        columns |= {prefix + name: values for name, values in figures.items()}
    return both.part(columns, covered)


def congestion(both: Comparison, assignments: Assignments, run: Run) -> Part:
    data, covered = both.data, []
    order = np.argsort(-both.delay_costs[0, both.scenarios], kind="stable")
    worst = both.scenarios[order[:_WORST_SCENARIOS]].tolist()
    columns: dict[str, Any] = {name: [] for name in CONGESTION_COLUMNS}
    with ending_early(run):
        for scenario in worst:
            usual = flows_of(data.network, assignments.ordinary(run), run.clock).links
            intact = np.ones(len(data.assets))
            states = [next(iter(both.periods(scenario, side)[1]), intact) for side in (0, 1)]
            links, idle = (
                flows_of(data.network, found, run.clock, assignments.link_ratios(state)).links
                for state, found in zip(states, assignments.solve(states, run), strict=True)
            )
            links = links.assign(
                scenario=data.scenarios[scenario],
                asset=assignments.link_assets(),
                delay=links["flow"] * (links["time"] - usual["time"]),
                do_nothing_volume_to_capacity=idle["volume_to_capacity"],
                ordinary_volume_to_capacity=usual["volume_to_capacity"],
            )
            slowed = links[links["time"] > (1 + _LEAST_SLOWING) * usual["time"]]
            slowed = slowed.nlargest(_MOST_LINKS, "delay")
            for name, values in columns.items():
                values += slowed[name].tolist()
            covered.append(scenario)
    return both.part(columns, covered, len(worst))
