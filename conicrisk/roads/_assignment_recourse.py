"""The assignment recourse: a scenario's cost by traffic assignment, and its cut from link prices.

Travel time depends on the scenario only through the levels of the segments. So equal levels are
solved once, and every solve gives a cut for every scenario. With recovery, a scenario's cost and
its cut are sums over its periods, less the time on the undamaged network.
"""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

from conicrisk._arrays import Bools, Floats, Ints
from conicrisk._clock import Clock, OutOfTimeError
from conicrisk._errors import SolverError
from conicrisk.roads._assignment_job import Lifting, Solved, Task
from conicrisk.roads._guess import guessed_losses
from conicrisk.roads._levels import Levels
from conicrisk.roads._period_cuts import PeriodCuts
from conicrisk.roads._solved_states import ACCURACY, PLANE, TIME, UNMET, SolvedStates, Undamaged
from conicrisk.roads._tuning import (
    EQUILIBRIUM_GAP,
    NEARLY_CLOSED,
    PERIOD_EFFORT,
    ROUGH_EQUILIBRIUM,
    TABLE_ACCURACY,
    UNDAMAGED_GAPS,
)
from conicrisk.search import CHARGE_ERROR, FINEST, Outcomes, SearchRecourse, State
from conicrisk.study import StudyData
from conicrisk.traffic import Routing
from conicrisk.workers import Workers


class AssignmentRecourse(SearchRecourse):
    """Cuts come from the system optimum. Under user routing, plans are charged the equilibrium."""

    def __init__(self, data: StudyData, workers: Workers) -> None:
        self._data, self._workers, self._levels = data, workers, Levels.of(data)
        self._periods = self._levels.periods
        self._states = SolvedStates.of(data, self._levels.segments)
        self.width, self.relaxed = workers.width, data.routing == "user"
        self.charges_roughly = self.relaxed
        self._has_recovery = data.damage.horizon is not None
        self._undamaged: Undamaged | None = None
        self._floors, self._floors_due = np.zeros(len(self._periods.days)), 0.0
        self._equilibrium_gap, self._effort_before = EQUILIBRIUM_GAP, 0.0
        self._update_effort()

    def ordinary_travel(self, clock: Clock) -> float:
        """What a scenario with no damage costs. Raises `OutOfTimeError`."""
        time = self._undamaged_time(1.0, clock).most
        return 0.0 if self._has_recovery else self._data.value_of_time * time

    def solve(self, point: Floats, scenarios: Ints, accuracy: float, clock: Clock) -> Outcomes:
        periods, self._effort_before = self._periods.of(scenarios), self._states.total_effort
        levels, records, cuts = self._solve(point, periods, accuracy, clock, lift=False)
        travel = self._travel_cost(records, levels, scenarios, is_own_routing=not self.relaxed)
        cuts = self._scenario_cuts(point, scenarios, cuts, accuracy)
        return Outcomes(travel + self._repairs(point, scenarios), cuts)

    def separate(self, point: Floats, scenarios: Ints, accuracy: float, clock: Clock) -> Outcomes:
        periods, self._effort_before = self._periods.of(scenarios), self._states.total_effort
        with suppress(SolverError):  # a table is only a better source of cuts
            self._tabulate(self._period_cuts.to_tabulate(periods, accuracy), accuracy, clock)
        due, cuts = self._period_cuts.due(point, scenarios), np.zeros((len(periods), len(point)))
        if due.any():
            cuts[due] = self._solve(point, periods[due], accuracy, clock, lift=True)[2]
        is_late = np.isnan(self._periods.integrate(scenarios, cuts[:, 0]))
        cuts = self._scenario_cuts(point, scenarios, cuts, accuracy)
        return Outcomes(np.where(is_late, np.nan, np.einsum("ij,j->i", cuts, point)), cuts)

    def spent(self, scenarios: int) -> float:
        periods = scenarios * len(self._periods.days) / len(self._periods.counts)
        return self._states.total_effort - self._effort_before + PERIOD_EFFORT * periods

    def charge(self, plan: Floats, scenarios: Ints, clock: Clock) -> Floats:
        costs: Floats = self.charge_all(plan[None], scenarios, clock, roughly=False)[0]
        return costs

    def charge_all(self, plans: Floats, scenarios: Ints, clock: Clock, *, roughly: bool) -> Floats:
        roughly = roughly and self.charges_roughly
        gap = ROUGH_EQUILIBRIUM if roughly else self._equilibrium_gap
        levels, records = self._assign_plans(plans, scenarios, gap, clock)
        scenarios_by_plan = np.tile(scenarios, len(plans))
        if roughly:
            is_exact = records[:, ACCURACY] <= self._equilibrium_gap
            least = np.where(is_exact, records[:, TIME], records[:, -1]) - self._ordinary
            travel = self._data.value_of_time * self._periods.integrate(scenarios_by_plan, least)
        else:
            travel = self._travel_cost(records, levels, scenarios_by_plan, is_own_routing=True)
        repairs = self._repairs(plans, scenarios)
        costs: Floats = travel.reshape(repairs.shape) + repairs
        return costs

    def recall(self, point: Floats, scenarios: Ints) -> Floats | None:
        if not len(self._states.planes) or (self._has_recovery and self._undamaged is None):
            return None
        levels = self._levels.at(point, periods := self._periods.of(scenarios))
        cuts = self._plane_cuts(self._states.planes.highest(levels), point, periods)
        self._period_cuts.add(point, periods, cuts, solved=False)
        return self._scenario_cuts(point, scenarios, cuts, 0.0)

    def travel(
        self, plan: Floats, scenarios: Ints, accuracy: float, clock: Clock
    ) -> tuple[Floats, Floats]:
        """The travel cost and the unmet trips, under the study's routing; NaN if time ran out."""
        gap = min(accuracy, EQUILIBRIUM_GAP) if self.relaxed else accuracy
        levels, records = self._assign_plans(plan[None], scenarios, gap, clock)
        travel = self._travel_cost(records, levels, scenarios, is_own_routing=True)
        return travel, self._periods.integrate(scenarios, records[:, UNMET])

    def relevant(self) -> Bools:
        data, counts = self._data, self._periods.counts
        firsts = np.repeat(data.starts[:-1], np.diff(data.starts))
        repairs = data.damage.repair_cost != data.damage.repair_cost[:, firsts]
        has_choice = self._period_cuts.envelopes.has_choice
        relevant: Bools = np.logical_or.reduceat(has_choice, counts.cumsum() - counts)
        return relevant | np.logical_or.reduceat(repairs, data.starts[:-1], axis=1)

    def guess(self) -> Floats | None:
        data, ordinary = self._data, self._undamaged.most if self._undamaged else 0.0
        plane = self._states.planes.highest(np.ones((1, self._levels.segments.count)))[0]
        times = guessed_losses(data, self._levels, -plane[:-1], ordinary)
        times[:, : data.starts[1]] += ordinary - self._ordinary
        costs: Floats = self._periods.integrate(np.arange(len(data.scenarios)), times)
        return data.value_of_time * costs + data.damage.repair_cost

    def export_state(self) -> State:
        return self._states.export_state()

    def import_state(self, state: State) -> None:
        self._states.import_state(state)

    @cached_property
    def _period_cuts(self) -> PeriodCuts:
        return PeriodCuts(self._periods, np.array(self._data.starts, dtype=np.int64))

    def _solve(
        self, point: Floats, periods: Ints, accuracy: float, clock: Clock, *, lift: bool
    ) -> tuple[Floats, Floats, Floats]:
        """Each period's levels, its record and its cut; NaN if time ran out."""
        # A loss far below the ordinary travel calls for closer equilibria too.
        self._equilibrium_gap = min(self._equilibrium_gap, max(accuracy / 100, UNDAMAGED_GAPS[-1]))
        levels = self._levels.at(point, periods)
        if (point * (1 - point)).any():
            levels[levels < NEARLY_CLOSED] = 0.0
        liftings: list[Lifting | None] = [None] * len(periods)
        if lift:
            found = self._levels.alternatives(point, periods)
            liftings = list(map(Lifting, found.levels, found.variance))
        gaps = self._periods.accuracies(periods, accuracy).tolist()
        tasks = list(map(Task, levels, gaps, periods.tolist(), liftings))
        answers = self._assign("system", tasks, accuracy, clock)
        records = self._records(answers)
        planes, lifted = np.ascontiguousarray(records[:, PLANE]), None
        if lift:
            terms = np.zeros(found.levels.shape)
            for row, answer in enumerate(answers):
                if answer and answer.lifted:
                    planes[row], terms[row] = answer.lifted
            lifted = self._levels.by_option(found.options, terms)
        cuts = self._plane_cuts(planes, point, periods, lifted)
        is_solved = ~np.isnan(records[:, TIME])
        self._period_cuts.add(point, periods[is_solved], cuts[is_solved], solved=True)
        cuts[~is_solved] = np.nan
        return levels, records, cuts

    def _tabulate(self, periods: Ints, accuracy: float, clock: Clock) -> None:
        """Solve every state of these periods, under the study's own routing."""
        if not len(periods):
            return
        envelopes, gap = self._period_cuts.envelopes, max(TABLE_ACCURACY * accuracy, FINEST)
        gap = self._equilibrium_gap if self.relaxed else gap
        states = [self._levels.at(envelopes.plans(own[0]), own) for own in periods[:, None]]
        sizes, levels = list(map(len, states)), np.vstack(states)
        tasks = list(map(Task, levels, [gap] * len(levels), periods.repeat(sizes).tolist()))
        records = self._records(self._assign(self._data.routing, tasks, gap, clock))
        times = np.einsum("ij,ij->i", records[:, PLANE][:, :-1], levels) + records[:, -1]
        if self.relaxed:
            times, gap = (1 - CHARGE_ERROR) * records[:, TIME], 0.0
        for period, own in zip(periods, np.split(times, np.cumsum(sizes[:-1])), strict=True):
            if not np.isnan(own).any():
                envelopes.tabulate(period, own - self._ordinary, gap)

    def _assign_plans(
        self, plans: Floats, scenarios: Ints, gap: float, clock: Clock
    ) -> tuple[Floats, Floats]:
        """The levels and the record of each plan's periods in turn, under the study's routing."""
        levels = self._levels.at(plans, periods := self._periods.of(scenarios))
        periods = np.tile(periods, len(plans))
        gaps = np.full(len(levels), gap) if self.relaxed else self._periods.accuracies(periods, gap)
        tasks = list(map(Task, levels, gaps.tolist(), periods.tolist()))
        return levels, self._records(self._assign(self._data.routing, tasks, gap, clock))

    def _assign(
        self, routing: Routing, tasks: list[Task], accuracy: float, clock: Clock
    ) -> list[Solved | None]:
        try:
            if self._has_recovery:
                self._undamaged_time(accuracy, clock)
        except OutOfTimeError:
            return [None] * len(tasks)
        answers = self._states.solve(routing, tasks, self._workers, clock)
        self._update_effort()
        return answers

    def _undamaged_time(self, accuracy: float, clock: Clock) -> Undamaged:
        data, workers = self._data, self._workers
        if self.relaxed:  # for `guess`, and to start from
            self._states.undamaged("system", 1.0, 0, workers, clock)
        found = self._states.undamaged(data.routing, accuracy, len(data.scenarios), workers, clock)
        if self._has_recovery and found is not self._undamaged:
            days = self._periods.integrate(
                np.arange(len(data.scenarios)), np.ones(len(self._floors))
            )
            self.subtracted = data.value_of_time * found.most * float(data.probabilities @ days)
        self._undamaged = found
        return found

    def _update_effort(self) -> None:
        self.effort = self._states.effort * len(self._periods.days) / len(self._periods.counts)

    def _records(self, answers: list[Solved | None]) -> Floats:
        unknown = np.full(self._levels.segments.count + 4, np.nan)
        return np.array([unknown if answer is None else answer.record for answer in answers])

    def _repairs(self, point: Floats, scenarios: Ints) -> Floats:
        repairs: Floats = np.einsum(
            "ij,...j->...i", self._data.damage.repair_cost[scenarios], point
        )
        return repairs

    def _travel_cost(
        self, records: Floats, levels: Floats, scenarios: Ints, *, is_own_routing: bool
    ) -> Floats:
        times = records[:, TIME]
        if self._has_recovery and self._undamaged is not None:
            is_intact = (levels == 1).all(axis=1) & ~np.isnan(times) & is_own_routing
            times = np.where(is_intact, 0.0, times - self._undamaged.least)
        return self._data.value_of_time * self._periods.integrate(scenarios, times)

    def _plane_cuts(
        self, planes: Floats, point: Floats, periods: Ints, lifted: Floats | None = None
    ) -> Floats:
        """Cuts on the periods' times, less `_ordinary`."""
        states, best = self._states, self._levels.best
        if states.total_effort >= self._floors_due:
            self._floors_due = 1.5 * states.total_effort + 1
            highest = states.planes.highest(best)
            heights = np.einsum("ij,ij->i", highest[:, :-1], best) + highest[:, -1]
            self._floors = np.maximum(self._floors, heights)
        floors = self._floors[periods]
        if not self.relaxed:  # less capacity never saves time, so no loss is negative
            floors = np.maximum(floors, self._ordinary * (best[periods] <= 1).all(axis=1))
        cuts = self._levels.cuts(planes, point, periods, floors, lifted)
        cuts[:, : self._data.starts[1]] -= self._ordinary
        return cuts

    def _scenario_cuts(
        self, point: Floats, scenarios: Ints, cuts: Floats, accuracy: float
    ) -> Floats:
        """Cuts on the scenarios' costs, from `cuts` on their periods or any better."""
        margin = accuracy / 10 * (self._undamaged.most if self._undamaged else 0.0)
        times = self._period_cuts.best(point, self._periods.of(scenarios), cuts, margin)
        costs: Floats = self._data.value_of_time * self._periods.integrate(scenarios, times)
        return costs + self._data.damage.repair_cost[scenarios]

    @property
    def _ordinary(self) -> float:
        """At least what recovery takes off each period's time. Finer solves lower it."""
        return self._undamaged.most if self._has_recovery and self._undamaged else 0.0
