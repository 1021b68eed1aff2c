"""Asking the recourse for costs and cuts, and keeping account of the effort."""

import logging
from collections.abc import Iterator

import numpy as np

from conicrisk._arrays import Floats, Ints
from conicrisk._clock import OutOfTimeError
from conicrisk._errors import SolverError
from conicrisk.search._monitor import Monitor
from conicrisk.search._recourse import SearchRecourse
from conicrisk.search._state import SearchState
from conicrisk.search._tuning import BATCH_EFFORT, CALL_EFFORT, MOST_FAILURES, RECALL_EFFORT

_log = logging.getLogger("conicrisk")


class TooManyFailuresError(Exception):
    """So many subproblems have failed that the search cannot go on."""


class Subproblems:
    """Solves scenarios, and puts their cuts in the pool. A cost is NaN where its solve failed."""

    def __init__(self, state: SearchState, recourse: SearchRecourse, monitor: Monitor) -> None:
        self._state, self.recourse, self._monitor = state, recourse, monitor
        self.everyone = np.arange(len(state.problem.probabilities))
        self.failures: list[SolverError] = []
        #: What has gone into cuts. Charges give none, and are left out.
        self.effort = 0.0

    @property
    def pass_effort(self) -> float:
        """What solving every scenario takes."""
        return self.recourse.effort * len(self.everyone)

    def recall(self, point: Floats) -> None:
        """Add the cuts that the recourse has from the solves of other scenarios."""
        if (cuts := self.recourse.recall(point, self.everyone)) is not None:
            self._state.cuts.add(self.everyone, cuts, point, solved=False)
            self.effort += RECALL_EFFORT * len(cuts)

    def solve(
        self, point: Floats, scenarios: Ints, accuracy: float, *, strengthen: bool = False
    ) -> Floats:
        """The scenarios' costs at a point: inf where infeasible."""
        pool, method = (
            self._state.cuts,
            self.recourse.separate if strengthen else self.recourse.solve,
        )
        try:
            outcomes = method(point, scenarios, accuracy, self._monitor.clock)
        except SolverError as error:
            return self._failed(error, scenarios)
        solved, infeasible = np.isfinite(outcomes.costs), outcomes.costs == np.inf
        if infeasible.any():
            pool.feasibility_cuts = np.vstack([pool.feasibility_cuts, outcomes.cuts[infeasible]])
        pool.add(scenarios[solved], outcomes.cuts[solved], point, solved=True)
        self._state.solves += int(solved.sum() + infeasible.sum())
        self.effort += CALL_EFFORT + self.recourse.spent(len(scenarios))
        return _in_time(outcomes.costs)

    def charge(self, plan: Floats, scenarios: Ints) -> Floats:
        """What a relaxed recourse charges a plan."""
        try:
            costs = self.recourse.charge(plan, scenarios, self._monitor.clock)
        except SolverError as error:
            return self._failed(error, scenarios)
        return _in_time(costs)

    def charge_all(self, plans: Floats, scenarios: Ints, *, roughly: bool) -> Floats:
        """`charge`, with a row for each plan. If `roughly`, they may be only lower bounds."""
        costs, clock = np.full((len(plans), len(scenarios)), np.nan), self._monitor.clock
        size = 1 + int(BATCH_EFFORT / (len(scenarios) * (self.recourse.effort + 1)))
        for first in range(0, len(plans), size):
            self._monitor.poll()
            own = slice(first, first + size)
            try:
                found = self.recourse.charge_all(plans[own], scenarios, clock, roughly=roughly)
            except SolverError as error:
                if len(plans) == 1:  # else pricing them one at a time will tell which it was
                    self._failed(error, scenarios)
            else:
                costs[own] = _in_time(found)
        return costs

    def batches(self, scenarios: Ints, *, first: int = 0) -> Iterator[Ints]:
        """`scenarios` in runs that double in size, so that the caller can stop early.

        The monitor is polled before each, so that a plan whose last batch is solved is kept.
        """
        least = 4 * max(2, self.recourse.width)
        size, start = max(least, first), 0
        while start < len(scenarios):
            self._monitor.poll()
            size = min(size, max(least, int(BATCH_EFFORT / (self.recourse.effort + 1))))
            yield scenarios[start : start + size]
            start += size
            size *= 2

    def _failed(self, error: SolverError, scenarios: Ints) -> Floats:
        if not self.failures:
            _log.warning("%s The search goes on without that solve.", error)
        self.failures.append(error)
        if len(self.failures) >= MOST_FAILURES:
            raise TooManyFailuresError
        return np.full(len(scenarios), np.nan)


def _in_time(costs: Floats) -> Floats:
    if np.isnan(costs).any():
        raise OutOfTimeError
    return costs
