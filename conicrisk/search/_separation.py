"""Separating cuts at fractional points: in which scenarios, where, and how many are worth it."""

import numpy as np

from conicrisk._arrays import Floats, Ints
from conicrisk._errors import SolverError
from conicrisk.search._master import Master, NodeRelaxation
from conicrisk.search._state import SearchState
from conicrisk.search._subproblems import Subproblems
from conicrisk.search._tuning import (
    ASSUMED_GAPS,
    FEWEST_ROUNDS,
    FIRST_THRESHOLD,
    LARGEST_ROUND,
    LEAST_GAIN,
    ROOT_COVERAGE,
    ROOT_GAP_SHARE,
    ROOT_STALL,
    ROUGHEST,
    STABILITY,
    SUBPROBLEM_SHARE,
    THRESHOLD_FALL,
    THRESHOLD_RISE,
)


class Separator:
    """At the root it solves scenarios until the bound stalls. In the tree it has a budget."""

    def __init__(self, state: SearchState, subproblems: Subproblems, master: Master) -> None:
        self._state, self._subproblems, self._master = state, subproblems, master
        #: The root's last separation point, or the one to start from.
        self.core: Floats | None = None
        self.at_root = True
        self.rounds = 0
        self._bounds: list[float] = []
        #: The effort of subproblems that does not count against the tree's budget.
        self.excused = 0.0
        self._core_gain = 0.0
        #: In the tree, a scenario is solved if its weighted error is this share of the node's
        #: distance to the cutoff. The share moves with what the budget can afford.
        self._threshold = FIRST_THRESHOLD

    def seed(self, point: Floats | None, *, recalling: bool) -> bool:
        """Solve scenarios until each has a cut. False if no point is feasible."""
        pool, subproblems = self._state.cuts, self._subproblems
        for _ in range(1000 + 10 * pool.feasibility_cuts.shape[1]):
            if point is None:
                return False
            known = len(pool.feasibility_cuts)
            while len(pool.feasibility_cuts) == known:
                if recalling and len(pool.missing):
                    subproblems.recall(point)
                if not len(pool.missing):
                    return True
                subproblems.solve(point, next(subproblems.batches(pool.missing)), ROUGHEST / 10)
            point = self._master.cheapest_point()
        raise SolverError("No first-stage point was found that is feasible in every scenario.")

    def separate(self, relaxation: NodeRelaxation) -> bool:
        """Add cuts near the relaxation's point. True if it is worth solving again."""
        return self._separate_root(relaxation) if self.at_root else self._separate_node(relaxation)

    def strengthen(self, plan: Floats) -> None:
        """Make strong cuts at a plan, in the scenarios that matter most."""
        pool = self._state.cuts
        gains = self._master.weights(plan, pool.costs(plan)) * np.diff(pool.stored.first)
        self._solve(
            plan, _covering(gains)[:LARGEST_ROUND], self._state.working_accuracy(self._state.gap)
        )

    def _separate_root(self, relaxation: NodeRelaxation) -> bool:
        """One round, with in-out stabilisation (Fischetti, Ljubic and Sinnl, 2017)."""
        state, bounds = self._state, self._bounds
        bounds.append(relaxation.bound)
        gap = state.cutoff - relaxation.bound
        if gap == np.inf:
            gap = abs(relaxation.bound - state.problem.baseline) * ASSUMED_GAPS[0]
        if (
            len(bounds) > FEWEST_ROUNDS
            and not max(bounds[-1] - bounds[-2], self._core_gain / 2) > ROOT_STALL * gap
        ):
            self.at_root = False
            self.excused = self._subproblems.effort - SUBPROBLEM_SHARE * self._master.effort
            return False
        if self.core is None:
            self.core = self._master.centre(relaxation.node.allowed)
        if self.rounds:
            self.core = STABILITY * self.core + (1 - STABILITY) * relaxation.point
        self.rounds += 1
        self._subproblems.recall(self.core)
        before = state.cuts.costs(self.core)
        weights, gains = self._gains(self.core, before)
        due = _covering(gains)
        # A poor incumbent makes the gap look wide, so the bound's own progress counts too.
        progress = bounds[-1] - bounds[-2] if len(bounds) > 1 else np.inf
        accuracy = state.working_accuracy(min(ROOT_GAP_SHARE * state.gap, progress))
        self._solve(self.core, due[:LARGEST_ROUND], accuracy)
        if len(due) > LARGEST_ROUND:
            self._subproblems.recall(self.core)
        self._core_gain = float(weights @ (state.cuts.costs(self.core) - before))
        return True

    def _separate_node(self, relaxation: NodeRelaxation) -> bool:
        point, pool = relaxation.point, self._state.cuts
        room = self._state.cutoff - relaxation.node.bound
        if room == np.inf:
            room = abs(relaxation.bound - self._state.problem.baseline) * ASSUMED_GAPS[1]
        if self._master.is_plan(point):
            return False
        if self._subproblems.effort - self.excused > SUBPROBLEM_SHARE * self._master.effort:
            self._threshold *= THRESHOLD_RISE
            return False
        self._threshold = max(
            self._threshold / THRESHOLD_FALL, LEAST_GAIN / len(pool.stored.filled)
        )
        before = recalled = pool.costs(point)
        if len(before) > LARGEST_ROUND:
            self._subproblems.recall(point)
            recalled = pool.costs(point)
        weights, gains = self._gains(point, recalled)
        after, due = recalled, np.flatnonzero(gains > self._threshold * room)
        if len(due):
            self._solve(point, due, self._state.working_accuracy(room))
            after = pool.costs(point)
        return bool(weights @ (after - before) > LEAST_GAIN * room)

    def _gains(self, point: Floats, costs: Floats) -> tuple[Floats, Floats]:
        """Each scenario's weight, and how much solving it may raise the objective."""
        weights = self._master.weights(point, costs)
        return weights, weights * self._state.cuts.errors(point)

    def _solve(self, point: Floats, scenarios: Ints, accuracy: float) -> None:
        for batch in self._subproblems.batches(scenarios, first=len(scenarios)):
            self._subproblems.solve(point, batch, accuracy, strengthen=True)


def _covering(gains: Floats) -> Ints:
    """The scenarios that hold nearly all of the gains, the greatest first."""
    order = np.argsort(-gains, kind="stable")
    return order[: gains[order].cumsum().searchsorted(ROOT_COVERAGE * gains.sum()) + 1]
