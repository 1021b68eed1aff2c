"""Bounding the risk measures that are not convex, and so have no rows.

VaR, the excess probability and a limit on VaR all count the scenarios above a level. For each
scenario, take the least objective in a node if that scenario is to stay within the level. Some
scenarios must, so a quantile of those values bounds the node: the quantile bound of Luedtke (2014),
and of Ahmed, Luedtke, Song and Xie (2017). The tree can also branch on a scenario's side of a
fixed level.

Any other such measure never falls as a cost rises, so its value at the scenarios' least costs in
the node bounds it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from conicrisk._arrays import Bools, Floats, Ints
from conicrisk._compile import kernel, leaf_routine
from conicrisk.risk import PROBABILITY_TOLERANCE, ExcessProbability, VaR, with_tolerance
from conicrisk.search._cut_pool import CutPool, StoredCuts, highest_slot
from conicrisk.search._problem import Problem, meets_risk_limits
from conicrisk.search._simplex import MasterRows, add_row, drop_rows, new_tableau, solve_tableau
from conicrisk.search._tree import Node
from conicrisk.search._tuning import (
    COUNTED_CUTS,
    COUNTED_ENTRIES,
    COUNTED_MARGIN,
    LEVEL_MULTIPLIERS,
    LIMIT_TOLERANCE,
    NODE_CLOSENESS,
    NODE_ROWS,
    QUANTILE_EVERY,
    ROW_EFFORT,
)

#: A scenario's side in a node: it must stay within the level, or it is counted as above it.
_WITHIN, _UNDECIDED, _ABOVE = 1, 0, -1


class _Rows(NamedTuple):
    """A node's objective rows, which leave out the measure; its limits; and their optimum."""

    means: Floats
    limits: Floats
    point: Floats
    least: float


class CountedRows(NamedTuple):
    """Conditions that a node's plans x meet if they beat a finite cutoff.

    The scenarios above the level have a probability P <= `allowance`. The objective is at least
    each of its rows plus `offset` + `price` * P. For any scenario k that is not above,
    rows[:, k] @ x + `price` * P <= 0.
    """

    rows: Floats  # (some number, scenarios, options)
    probabilities: Floats
    allowance: float
    price: float
    offset: float


class NonconvexRisk:
    """A problem's limits and objective term that are not convex. It may have none.

    One of them gets the quantile bound: a limit on VaR if there is one, or else the objective's.
    """

    def __init__(self, problem: Problem, cuts: CutPool, listed: Floats) -> None:
        self._problem, self._cuts, self._listed = problem, cuts, listed
        stage, risk = problem.first_stage, problem.risk
        self.in_objective = self._needs_minima = not risk.convex and risk.weight > 0
        self._other_limits = [rule for rule in problem.risk_limits if not rule.risk.convex]
        self._level = np.inf  # infinite for VaR in the objective, whose level is a variable
        self._allowance = np.inf  # the probability that may lie above the level
        self._price = 0.0  # of a unit of that probability
        self._shift = stage.cost  # what the level counts besides the recourse cost
        for rule in self._other_limits:
            if isinstance(rule.risk, VaR):
                self._level, self._allowance = with_tolerance(rule.limit), _allowance(rule.risk)
                self._shift = 0 * stage.cost
                self._other_limits.remove(rule)
                break
        else:
            if self.in_objective and isinstance(risk, ExcessProbability):
                self._level, self._price = with_tolerance(risk.target), risk.weight
                self._needs_minima = False
            elif self.in_objective and isinstance(risk, VaR):
                self._allowance, self._needs_minima = _allowance(risk), False
        self._counts = self._level < np.inf or self._allowance < np.inf
        #: Under a limit, a few scenarios' sides settle most of a node, so they come first.
        self.branches_first = self._level < np.inf and not self._price
        self._visits, self.effort = 0, 0.0

    def bound(
        self, node: Node, rows: MasterRows, point: Floats, least: float, cutoff: float
    ) -> tuple[float, Floats | None]:
        """A bound on the node's plans that beat the cutoff, given its `rows` and their optimum.

        For VaR in the objective, it also returns the point that sets the bound.
        """
        limits = np.vstack([self._listed, rows.limits])
        known, bound = _Rows(rows.objectives, limits, point, least), -np.inf
        if self._needs_minima or self._other_limits:
            bound = self._bound_by_minima(node, known, cutoff)
        if not self._counts or bound >= cutoff:
            return bound, None
        counted, critical = self._bound_by_quantile(node, known, cutoff)
        return max(bound, counted), critical

    def _bound_by_quantile(
        self, node: Node, rows: _Rows, cutoff: float
    ) -> tuple[float, Floats | None]:
        chances, is_var = self._problem.probabilities, self._level == np.inf
        sides = np.zeros(len(chances), np.int8) if node.sides is None else node.sides.copy()
        paid = self._price * float(chances @ (sides == _ABOVE))
        values = np.where((sides == _ABOVE) & (chances > 0), np.inf, -np.inf)
        undecided = np.flatnonzero((sides == _UNDECIDED) & (chances > 0))
        self._visits += 1
        if self.branches_first and node.sides is not None and self._visits % QUANTILE_EVERY:
            undecided = undecided[:0]
        # What the objective has besides the rows and the measure that is counted.
        offset = 0.0 if is_var or self._price else max(node.offset, -1e300)
        least_useful = -np.inf if self._price else node.bound - offset
        found, points = self._least(
            node,
            rows,
            undecided,
            weight=self._problem.risk.weight if is_var else 0.0,
            level=self._level,
            useful=(least_useful, cutoff - offset - paid),
        )
        values[undecided] = found + offset
        sides[values + paid >= cutoff] = _ABOVE
        above = float(chances @ (sides == _ABOVE))
        if not is_var:
            sides[(sides == _UNDECIDED) & (above + chances > self._allowance)] = _WITHIN
        node.sides = sides
        order = np.argsort(-values, kind="stable")
        passed = chances[order].cumsum()  # if the scenarios up to each place are above the level
        if self._price:
            node.offset = max(node.offset, self._price * above)
            means = np.maximum(np.append(values[order], -np.inf), rows.least)
            return float((means + self._price * np.append(0, passed)).min()), None
        place = passed.searchsorted(self._allowance, side="right")
        critical = order[min(place, np.count_nonzero(chances) - 1)]
        if is_var and np.isfinite(values[critical]):
            return min(float(values[critical]), cutoff), points[undecided.searchsorted(critical)]
        return min(float(values[critical]), cutoff), None

    def _bound_by_minima(self, node: Node, rows: _Rows, cutoff: float) -> float:
        problem, stage, limits = self._problem, self._problem.first_stage, rows.limits
        if np.isfinite(cutoff - node.offset):  # only plans below the cutoff matter
            beating = rows.means.copy()
            beating[:, : stage.starts[1]] -= cutoff - node.offset
            limits = np.vstack([limits, beating])
        alone, everyone = (
            rows._replace(means=0 * stage.cost[None], limits=limits),
            np.arange(len(problem.probabilities)),
        )
        if self._other_limits:
            costs, _ = self._least(node, alone, everyone, shift=0 * stage.cost)
            if not meets_risk_limits(problem, costs):
                return cutoff
        if not self._needs_minima:
            return -np.inf
        totals, _ = self._least(node, alone, everyone, shift=stage.cost)
        if totals.max() == np.inf:
            return cutoff
        least = problem.risk.weight * problem.risk.value(totals, problem.probabilities)
        node.offset = max(node.offset, least)
        return rows.least + node.offset

    def _least(
        self,
        node: Node,
        rows: _Rows,
        scenarios: Ints,
        *,
        shift: Floats | None = None,
        weight: float = 1.0,
        level: float = np.inf,
        useful: tuple[float, float] = (-np.inf, np.inf),
    ) -> tuple[Floats, Floats]:
        bounds, points, count = _least_objectives(
            *(self._problem.first_stage.starts, node.allowed, self._cuts.stored, scenarios),
            *(rows.means, rows.limits, rows.point, self._shift if shift is None else shift),
            *(float(weight), float(level), float(useful[0]), float(useful[1])),
        )
        self.effort += 4 * ROW_EFFORT + count * (3e3 + 40 * len(rows.point))
        return bounds, points

    def counted_rows(
        self, node: Node, objective: Floats, point: Floats, cutoff: float
    ) -> CountedRows:
        """From an `objective` row, and the highest cuts at `point` of the costliest scenarios."""
        chances, first = self._problem.probabilities, self._problem.first_stage.starts[1]
        is_var = self._level == np.inf
        if node.sides is None or (is_var and cutoff == np.inf):
            return CountedRows(np.zeros((0, 0, len(point))), chances[:0].copy(), 1, 0, node.offset)
        above = float(chances @ (node.sides == _ABOVE))
        offset = self._price * above if self._price else node.offset
        totals = self._cuts.costs(point) + self._shift @ point
        share = chances @ (totals > self._level) if self._price else self._allowance
        order = np.argsort(-totals, kind="stable")
        order = order[: 1 + chances[order].cumsum().searchsorted(2 * share + COUNTED_MARGIN)]
        scenarios = order[node.sides[order] != _ABOVE]
        scenarios = scenarios[: COUNTED_ENTRIES // (COUNTED_CUTS * len(point))]
        cuts = self._cuts.highest(point, scenarios, COUNTED_CUTS) + self._shift
        if is_var:
            rows = objective + self._problem.risk.weight * cuts
            rows[:, :, :first] -= cutoff
        else:
            rows = cuts
            rows[:, :, :first] -= self._level + LIMIT_TOLERANCE * abs(self._level)
            if np.isfinite(cutoff - offset):  # the Lagrangian form says more
                rows = np.vstack([objective + factor * rows for factor in LEVEL_MULTIPLIERS])
                rows[:, :, :first] -= cutoff - offset
        return CountedRows(rows, chances[scenarios], self._allowance - above, self._price, offset)

    def has_level_rows(self, node: Node) -> bool:
        """Whether some scenario must stay within the level."""
        return node.sides is not None and _WITHIN in node.sides

    def level_row(self, node: Node, costs: Floats) -> Floats | None:
        """The limit row of the costliest scenario that must stay within the level.

        `costs` are those of the pool's active cuts.
        """
        if not self.has_level_rows(node):
            return None
        within, alone = np.flatnonzero(node.sides == _WITHIN), np.zeros(len(costs))
        alone[within[costs[within].argmax()]] = 1.0
        row = self._cuts.combine(alone) + self._shift
        row[: self._problem.first_stage.starts[1]] -= self._level + LIMIT_TOLERANCE * abs(
            self._level
        )
        return row

    def split(self, node: Node, point: Floats) -> list[Node] | None:
        """Branch on the side of the scenario that is furthest above a fixed level, if one must."""
        if node.sides is None or self._level == np.inf:
            return None
        chances = self._problem.probabilities
        excess = self._cuts.costs(point) + self._shift @ point - self._level
        above = (excess > 0) & (node.sides == _UNDECIDED) & (chances > 0)
        passed = chances @ (above | (node.sides == _ABOVE))
        if not above.any() or passed <= self._allowance < np.inf:
            return None
        children = []
        for side in (_WITHIN, _ABOVE):
            sides = node.sides.copy()
            sides[np.argmax(excess * above)] = side
            children.append(replace(node, allowed=node.allowed.copy(), sides=sides))
        return children

    def restrict(self, node: Node, point: Floats) -> None:
        """For a heuristic: let only the costliest scenarios at `point` pass a limit's level."""
        if self.branches_first:
            order = np.argsort(-self._cuts.costs(point), kind="stable")
            node.sides = np.full(len(order), _WITHIN, np.int8)
            node.sides[order[self._problem.probabilities[order].cumsum() <= self._allowance]] = (
                _ABOVE
            )

    def weights(self, point: Floats, costs: Floats) -> Floats:
        """How much more the scenarios matter that lie nearest the level: a tenth of them."""
        problem, totals = self._problem, costs + self._shift @ point
        level = self._level
        if level == np.inf:
            level = problem.risk.value(totals, problem.probabilities)
        nearest = np.argsort(np.abs(totals - level), kind="stable")[: 1 + len(costs) // 10]
        return np.bincount(nearest, minlength=len(costs)) / len(nearest)


def _allowance(risk: VaR) -> float:
    return 1 - risk.alpha + 2 * PROBABILITY_TOLERANCE


@kernel
def _least_objectives(
    starts: Ints,
    allowed: Bools,
    cuts: StoredCuts,
    scenarios: Ints,
    means: Floats,
    limits: Floats,
    start: Floats,
    shift: Floats,
    weight: float,
    level: float,
    least_useful: float,
    cutoff: float,
) -> tuple[Floats, Floats, int]:
    """For each scenario, bound the least of max(means @ x) + weight * F(x), given F(x) <= level.

    F is its highest cut plus shift @ x. Kelley's method runs from `start`, and ends early once
    the answer is known to lie outside (least_useful, cutoff). Returns the bounds, their points,
    and the number of rows that it took.
    """
    bounds, points = np.full(len(scenarios), -np.inf), np.zeros((len(scenarios), len(start)))
    tableau, count = new_tableau(starts, allowed, limits, 2 * NODE_ROWS), 0
    heights, cut, row = (
        np.empty(cuts.constants.shape[1]),
        np.empty(len(start)),
        np.empty(len(start)),
    )
    for place, scenario in enumerate(scenarios):
        drop_rows(tableau)
        point, excess = points[place], 0.0
        for option, share in enumerate(start):
            point[option] = share
        for _ in range(NODE_ROWS):
            slot = highest_slot(cuts, scenario, point, heights)
            for option in range(len(cut)):
                cut[option] = shift[option] + cuts.constants[scenario, slot] * (option < starts[1])
            for entry in range(cuts.first[scenario], cuts.first[scenario + 1]):
                cut[cuts.options[entry]] += cuts.coefficients[entry, slot]
            mean, value = _highest_row(means, point)
            cost = _highest_row(cut.reshape(1, -1), point)[1]
            value += weight * cost
            excess = max(excess, cost - level)
            is_within = cost - level <= NODE_CLOSENESS * excess
            room = cutoff - bounds[place] if cutoff < np.inf else 1e-2 * abs(value)
            is_close = bounds[place] > -np.inf and value - bounds[place] <= NODE_CLOSENESS * room
            if is_within and (value <= least_useful or is_close):
                break
            for option in range(len(cut)):
                row[option] = means[mean, option] + weight * cut[option]
            add_row(tableau, row, np.bool_(False))
            if not is_within:
                for option in range(starts[1]):
                    cut[option] -= level + LIMIT_TOLERANCE * abs(level)
                add_row(tableau, cut, np.bool_(True))
            point[:], count = 0.0, count + 1
            bounds[place] = max(bounds[place], solve_tableau(tableau, point))
            if bounds[place] >= cutoff:
                break
    return bounds, points, count


@leaf_routine
def _highest_row(rows: Floats, point: Floats) -> tuple[int, float]:
    best, greatest = 0, -np.inf
    for row in range(len(rows)):
        value = 0.0
        for option in range(len(point)):
            value += rows[row, option] * point[option]
        if value > greatest:
            best, greatest = row, value
    return best, greatest
