"""The master problem: the least objective that the cut pool allows within a node.

It has a variable for each option and none for any scenario. At a point, each scenario's highest
cut and the risk measure's worst-case weights are aggregated into one row. Kelley's cutting-plane
method on such rows solves the multi-cut master, whatever the number of scenarios.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from conicrisk._arrays import Bools, Floats
from conicrisk._errors import InputError
from conicrisk.risk import CVaR, Expectation, RiskMeasure, with_tolerance
from conicrisk.search import _kelley as kelley
from conicrisk.search._cut_pool import CutPool
from conicrisk.search._nonconvex import NonconvexRisk
from conicrisk.search._problem import Problem, discrete_options, is_convex, meets_risk_limits
from conicrisk.search._simplex import MasterRows, NodeProgram, drop_unreachable
from conicrisk.search._tree import Node
from conicrisk.search._tuning import (
    CONTINUOUS_LEEWAY,
    LIMIT_TOLERANCE,
    MOST_ROWS,
    NODE_CLOSENESS,
    NODE_EFFORT,
    NODE_ROWS,
    POLL_EFFORT,
    ROW_EFFORT,
    SEPARATION_TOLERANCE,
    SOLVE_EFFORT,
)


@dataclass(eq=False)
class NodeRelaxation:
    """A node's linear program, and where it last stood."""

    node: Node
    program: NodeProgram
    point: Floats = field(init=False)
    value: float = -np.inf  # the program's bound, to which the offset and reduced costs add
    bound: float = -np.inf  # its own, which may be below the one that the node inherited
    converged: bool = False


class Master:
    """Turns cuts into rows, and rows into bounds. It calls `poll` between runs of rows."""

    def __init__(self, problem: Problem, cuts: CutPool, poll: Callable[[], None]) -> None:
        self.problem, self.cuts, self.poll = problem, cuts, poll
        stage = problem.first_stage
        self._starts, self._cost, self.discrete = stage.starts, stage.cost, discrete_options(stage)
        self.is_discrete = bool(self.discrete.all())
        self._leeway = 0.0 if self.is_discrete else CONTINUOUS_LEEWAY
        listed = [self._limit_row(*row) for row in zip(stage.rows, stage.limits, strict=True)]
        self.listed = np.array(listed).reshape(len(listed), len(stage.cost))
        self._mean_weights = problem.mean_weight * problem.probabilities
        self._convex_limits = [rule for rule in problem.risk_limits if rule.risk.convex]
        self.nonconvex = NonconvexRisk(problem, cuts, self.listed)
        self._is_convex = is_convex(problem)
        risk, chances = problem.risk, problem.probabilities
        weight, alpha = (risk.weight, risk.alpha) if type(risk) is CVaR else (0.0, 0.0)
        self._mean_cvar = kelley.MeanCVaR(
            *(stage.cost, self._mean_weights, float(weight)),
            *(chances / (1 - alpha), np.arange(len(chances))),
        )
        is_mean_cvar = type(risk) in (Expectation, CVaR) or not risk.convex
        self._compiles = is_mean_cvar and not (stage.lazy_rows or self._convex_limits)
        solve_effort = 5 * MOST_ROWS * len(stage.cost)  # about the most that one row's solve takes
        self._rows_between_polls = 1 + int(POLL_EFFORT / (cuts.effort + solve_effort))
        self.effort = 0.0

    def relax(self, node: Node) -> NodeRelaxation | None:
        """Set up a node's program. None, with an infinite bound, if no plan keeps the limits."""
        if not drop_unreachable(self._starts, node.allowed, self.discrete, self.listed):
            node.bound = np.inf
            return None
        rows = node.rows or MasterRows.of_objective(self.objective_row(self.centre(node.allowed)))
        return NodeRelaxation(node, NodeProgram(self._starts, node.allowed, rows, self.listed))

    def solve(
        self,
        relaxation: NodeRelaxation,
        cutoff: float,
        *,
        rows: int = NODE_ROWS,
        closeness: float = NODE_CLOSENESS,
    ) -> bool:
        """Raise the node's bound by up to `rows` rows. False if it has reached the cutoff."""
        node, work = relaxation.node, relaxation.program.work
        node.offset = node.offset if self.nonconvex.in_objective else 0.0
        if node.bound < cutoff:
            self._add_cutting_planes(relaxation, cutoff, rows, closeness)
        if node.bound < cutoff and not self._is_convex:
            self._bound_nonconvex(relaxation, cutoff, closeness)
        self.effort += NODE_EFFORT + (relaxation.program.work - work) / 3
        return node.bound < cutoff

    def _add_cutting_planes(
        self, relaxation: NodeRelaxation, cutoff: float, rows: int, closeness: float
    ) -> None:
        """Add rows until the bound is within `closeness` of the way to the cutoff, or past it."""
        node, program, cuts = relaxation.node, relaxation.program, self.cuts
        has_limits = len(cuts.feasibility_cuts) or self.nonconvex.has_level_rows(node)
        is_compiled = self._compiles and not has_limits
        # The loop leaves out the offset. Where that is not known, its rows prove nothing.
        offset, is_known = node.offset, node.offset > -np.inf
        vectors = np.zeros((4, len(self._cost)))
        figures = np.array([0.0, node.bound - offset if is_known else -np.inf, np.inf, 0.0, 0.0])
        is_done, most_work = False, program.work + 3 * SOLVE_EFFORT
        while not is_done and (solves := int(figures[kelley.SOLVES])) < rows:
            self.poll()
            source, rounds = kelley.COMPILED, min(rows - solves, self._rows_between_polls)
            if not is_compiled:
                rounds = 1
                if solves:
                    source = self._give_row(relaxation, vectors)
            is_done = kelley.cutting_planes(
                *(program.tableau, cuts.stored, cuts.active, self._mean_cvar, self.discrete),
                *(vectors, figures, source, rounds, float(cutoff - offset)),
                *(closeness, self.problem.baseline),
            )
            value, bound, least, enough, _ = figures.tolist()
            relaxation.value = value
            relaxation.bound = np.inf if value == np.inf else value + offset
            node.bound = max(node.bound, np.inf if bound == np.inf else bound + offset)
            is_done |= program.work > most_work
        self.effort += float(figures[kelley.SOLVES]) * cuts.effort
        relaxation.point = vectors[kelley.BEST if least < np.inf else kelley.OPTIMUM]
        relaxation.converged = least <= enough

    def _give_row(self, relaxation: NodeRelaxation, vectors: Floats) -> int:
        """Set the trial point's row, and add a limit that it violates. Says whether it did."""
        self.effort += ROW_EFFORT
        trial = vectors[kelley.TRIAL]
        vectors[kelley.ROW] = self.objective_row(trial)
        if (limit := self._violated_limit(relaxation.node, trial)) is None:
            return kelley.FEASIBLE
        relaxation.program.add(limit, is_limit=True)
        return kelley.INFEASIBLE

    def _bound_nonconvex(self, relaxation: NodeRelaxation, cutoff: float, closeness: float) -> None:
        node = relaxation.node
        for _ in range(3):
            rows = relaxation.program.useful_rows()
            bound, point = self.nonconvex.bound(
                node, rows, relaxation.point, relaxation.value, cutoff
            )
            self.effort, self.nonconvex.effort = self.effort + self.nonconvex.effort, 0.0
            relaxation.bound = max(relaxation.bound, bound)
            node.bound = max(node.bound, bound)
            if point is None or node.bound >= cutoff:
                return
            # The bound is set at another point than the program's, where the rows may be poor.
            relaxation.point, objective = point, self.objective_row(point)
            relaxation.program.add(objective, is_limit=False)
            gain = objective @ point - (rows.objectives @ point).max()
            if gain <= closeness * (cutoff - node.bound):
                return

    def cheapest_point(self) -> Floats | None:
        """The point of least investment within the limits known so far, if there is one."""
        allowed = np.ones(len(self._cost), bool)
        program = NodeProgram(
            self._starts, allowed, MasterRows.of_objective(self._cost), self.listed
        )
        for _ in range(100 * len(allowed)):
            bound, point = program.solve()
            if bound == np.inf:
                return None
            if (row := self._violated_row(point)) is None:
                break
            program.add(row, is_limit=True)
        return point

    def centre(self, allowed: Bools) -> Floats:
        """The point that mixes each decision's allowed options equally."""
        counts = np.add.reduceat(allowed, self._starts[:-1])
        point: Floats = allowed / np.repeat(counts, np.diff(self._starts))
        return point

    def is_plan(self, point: Floats) -> bool:
        return kelley.is_plan(point, self.discrete)

    def objective(self, plan: Floats, costs: Floats) -> float:
        """A plan's objective at these scenario costs; inf if it breaks a row or a risk limit."""
        stage = self.problem.first_stage
        lazy = [self._limit_row(*rows.tightest(plan)) for rows in stage.lazy_rows]
        rows = np.vstack([self.listed, *lazy]) if lazy else self.listed
        if (rows @ plan > self._slack(rows, plan, self._leeway)).any():
            return np.inf
        leeway = self._leeway and self._leeway * (np.abs(costs).max() + self.cuts.spread)
        if not meets_risk_limits(self.problem, costs, leeway):
            return np.inf
        return self.problem.objective(plan, costs)

    def bounds(self, plans: Floats, costs: Floats) -> Floats:
        """A lower bound on each plan's objective, given its row of costs. It may ignore limits."""
        problem, investments = self.problem, plans @ self._cost
        if not (self._is_convex and problem.risk.convex and len(plans)):
            return np.array(list(map(self.objective, plans, costs)))
        tail, constant = problem.risk.minorant(costs[0] + investments[0], problem.probabilities)
        risks = constant + tail.sum() * investments + costs @ tail
        bounds: Floats = investments + costs @ self._mean_weights + problem.risk.weight * risks
        return bounds

    def weights(self, point: Floats, costs: Floats) -> Floats:
        """How much each scenario's cost matters near a point."""
        problem = self.problem
        totals = costs + self._cost @ point
        tail, _ = problem.risk.minorant(totals, problem.probabilities, totals)
        weights = problem.probabilities + problem.risk.weight * tail
        return weights if self._is_convex else weights + self.nonconvex.weights(point, costs)

    def _violated_limit(self, node: Node, point: Floats) -> Floats | None:
        """A limit that `point` violates, if any. The pool's active cuts must be those there."""
        costs, limit = self.cuts.active.costs, self._violated_row(point)
        if (row := self.nonconvex.level_row(node, costs)) is not None and _violates(row, point):
            limit = row
        for rule in self._convex_limits if limit is None else ():
            tail, constant = rule.risk.minorant(costs, self.problem.probabilities)
            row = self._combine(rule.risk, tail)
            row[: self._starts[1]] += constant - with_tolerance(rule.limit)
            limit = row if _violates(row, point) else limit
        return limit

    def objective_row(self, point: Floats) -> Floats:
        """The row that is tight at `point`. It leaves out a measure that is not convex."""
        risk, costs = self.problem.risk, self.cuts.costs(point)
        if not risk.convex:
            return self._cost + self._combine(risk, self._mean_weights)
        tail, constant = risk.minorant(costs + self._cost @ point, self.problem.probabilities)
        row = self._combine(risk, self._mean_weights + risk.weight * tail)
        row += (1 + risk.weight * tail.sum()) * self._cost
        if constant:
            row[: self._starts[1]] += risk.weight * constant
        return row

    def _combine(self, risk: RiskMeasure, weights: Floats) -> Floats:
        if weights.min() < -1e-12:
            raise InputError(
                f"{type(risk).__name__} can fall as a cost rises here, so cuts cannot bound it: "
                "use it in the objective, with a weight of at most the mean's."
            )
        return self.cuts.combine(weights)

    def _violated_row(self, point: Floats) -> Floats | None:
        """A feasibility cut or a lazy row that `point` violates."""
        if len(cuts := self.cuts.feasibility_cuts):
            sizes = np.maximum(np.abs(cuts).max(axis=1), np.finfo(float).tiny)
            row: Floats = cuts[np.argmax(cuts @ point / sizes)]
            if _violates(row, point):
                return row
        for rows in self.problem.first_stage.lazy_rows:
            row = self._limit_row(*rows.tightest(point))
            if self._breaks(row, point):
                return row
        return None

    def _breaks(self, row: Floats, point: Floats) -> bool:
        """`_violates`, but a plan is held to the slack that `objective` will allow it."""
        if not self.is_plan(point):
            return _violates(row, point)
        slack = self._slack(row[None], point, min(self._leeway, SEPARATION_TOLERANCE))
        return bool(np.any(row @ point > slack))

    def _slack(self, rows: Floats, plan: Floats, share: float) -> Floats | float:
        """How far a plan may pass each row: by rounding, and by a share of what one continuous
        decision can change. Discrete options earn none, or a big-M row would hardly bind."""
        if not share:
            return 0.0
        firsts = self._starts[:-1]
        ranges = np.maximum.reduceat(rows, firsts, 1) - np.minimum.reduceat(rows, firsts, 1)
        widest: Floats = ranges[:, ~self.discrete[firsts]].max(axis=1)
        return share * widest + LIMIT_TOLERANCE * (np.abs(rows) @ plan)

    def _limit_row(self, entries: Floats, limit: float) -> Floats:
        """entries @ x <= limit as row @ x <= 0, with room for rounding."""
        row = entries - LIMIT_TOLERANCE * np.abs(entries)
        row[: self._starts[1]] -= limit + LIMIT_TOLERANCE * abs(limit)
        return row


def _violates(row: Floats, point: Floats) -> bool:
    return bool(row @ point > SEPARATION_TOLERANCE * np.abs(row).max())
