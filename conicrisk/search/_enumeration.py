"""Implicit enumeration (Balas, 1965) of the plans in a small node.

A depth-first search fixes one decision after another. It leaves a partial plan once even the least
completion of some row breaks it, or of too many scenarios' rows. Least completions respect the
first limit, such as a budget: they come from the dynamic programme of a multiple-choice knapsack.
"""

import math
from itertools import pairwise

import numpy as np

from conicrisk._arrays import Floats, Ints
from conicrisk._compile import leaf_routine, subroutine, vector_kernel
from conicrisk.search._master import Master, NodeRelaxation
from conicrisk.search._pricing import Pricer
from conicrisk.search._state import SearchState
from conicrisk.search._subproblems import Subproblems
from conicrisk.search._tuning import (
    CENTRING,
    CHARGES_PER_CUT,
    CHARGING_EFFORT,
    ENUMERATED_GROWTH,
    ENUMERATED_LEAP,
    ENUMERATED_SHRINKAGE,
    ENUMERATION_EFFORT,
    FIRST_ENUMERATED,
    FRUITLESS_CUTS,
    GROUP_SIZE,
    LEVEL_STEP,
    LISTING_EFFORT,
    MOST_LEFT,
    MOST_LISTED,
    MOST_PARTS,
    SCANS_PER_ROW,
    SEPARATION_TOLERANCE,
    SMALLEST_ENUMERATED,
    STEP_PLANS,
    TABLE_ENTRIES,
)


class Enumeration:
    """Closes a node without branching, where few plans are left. It learns what size to try."""

    def __init__(
        self, state: SearchState, subproblems: Subproblems, master: Master, pricer: Pricer
    ) -> None:
        self._state, self._subproblems = state, subproblems
        self._master, self._pricer = master, pricer
        self._starts = state.problem.first_stage.starts
        self._largest = math.log(FIRST_ENUMERATED)  # of the nodes to try, by their number of plans
        self._step = 0.0
        self._most_listed = min(1 + int(LISTING_EFFORT / state.cuts.effort), MOST_LISTED)

    def settle(self, relaxation: NodeRelaxation) -> bool:
        """Try to price or rule out each plan of a node below some level, and so raise its bound."""
        state, master, node = self._state, self._master, relaxation.node
        # It proves no more than the cutoff, which at the very tightest gaps is not enough.
        if not master.is_discrete or state.objective - state.cutoff > state.allowed_gap:
            return False
        size = float(np.log(np.add.reduceat(node.allowed, self._starts[:-1])).sum())
        if not 0 < size <= max(self._largest, math.log(SMALLEST_ENUMERATED)):
            return False
        relaxed, level, most = self._subproblems.recourse.relaxed, state.cutoff, float(MOST_LEFT)
        if relaxed:
            most = CHARGING_EFFORT / (self._subproblems.pass_effort + 1)
        climb = state.objective - state.tree.open_bound
        if is_stepwise := relaxed and most < 2 * GROUP_SIZE and np.isfinite(climb):
            # The gap may never close. So every node rises in small steps, which take few charges.
            self._step = self._step or LEVEL_STEP * climb
            level, most = min(state.tree.open_bound + self._step, level), STEP_PLANS * most
            if node.bound >= level:
                return True
        plans, used = self._list(relaxation, level)
        plans = self._thin(plans, level - node.offset, solving=False)
        bounds = master.bounds(plans, state.cuts.costs_at(plans))
        plans, bounds = plans[bounds < level], bounds[bounds < level]
        if (used := max(used, len(plans) / most)) >= 1:
            self._largest = size + math.log(ENUMERATED_SHRINKAGE)
            if len(plans) and not relaxed:  # either the incumbent or the cuts are poor
                self._pricer.price(plans[bounds.argmin()])
            return False
        larger = size - math.log(used + 1 / ENUMERATED_LEAP)
        self._largest = max(self._largest + math.log(ENUMERATED_GROWTH), larger)
        if is_stepwise:
            self._price_promising(plans, bounds)
        elif relaxed:
            plans = self._thin(plans, level - node.offset, solving=True)
        node.bound = max(node.bound, self._pricer.settle(plans, level))
        return node.bound >= min(level, state.cutoff)  # which a failed subproblem may prevent

    def _price_promising(self, plans: Floats, bounds: Floats) -> None:
        """Steps price no plan in full. So price one that the cuts prefer to the incumbent."""
        state, best = self._state, self._state.incumbent
        own = state.problem.objective(best.point, state.cuts.costs(best.point)) if best else np.inf
        for place in np.argsort(bounds, kind="stable")[: np.count_nonzero(bounds < own)]:
            if self._pricer.suggest(plans[place], only_charge=True):
                break

    def _thin(self, plans: Floats, level: float, *, solving: bool) -> Floats:
        """Drop the plans that objective rows take to `level`. Each is made amid a group of them.

        It goes on while the rows spare more work than they take: scans of the pool, or if it is
        `solving` subproblems for them, charges.
        """
        state, subproblems, place = self._state, self._subproblems, 0.5
        cost = CHARGES_PER_CUT if solving else SCANS_PER_ROW
        credit = full_credit = cost * FRUITLESS_CUTS
        while len(plans) > GROUP_SIZE and credit >= 0:
            self._master.poll()
            place = (place + 0.618) % 1  # the golden ratio spreads the groups evenly
            shared = plans @ plans[int(place * len(plans))]
            point = plans[np.argsort(-shared, kind="stable")[:GROUP_SIZE]].mean(axis=0)
            if solving:
                accuracy = state.working_accuracy(state.gap)
                subproblems.solve(point, subproblems.everyone, accuracy, strengthen=True)
            kept = plans @ self._master.objective_row(point) < level
            credit = min(credit + int(np.count_nonzero(~kept)) - cost, full_credit)
            plans = plans[kept]
        return plans

    def _list(self, relaxation: NodeRelaxation, level: float) -> tuple[Floats, float]:
        """The plans that rows cannot rule out, neighbours together.

        Also the share of the allowed work that it took. At 1, the list is not complete.
        """
        master, node = self._master, relaxation.node
        near = (1 - CENTRING) * relaxation.point + CENTRING * master.centre(node.allowed)
        objective, known = master.objective_row(near), relaxation.program.useful_rows()
        counted = master.nonconvex.counted_rows(node, objective, near, level)
        # The row of zeros stands in for the knapsack where there is no limit.
        limits = np.vstack([master.listed, known.limits, 0 * near]) * node.allowed
        limits[:, : self._starts[1]] -= SEPARATION_TOLERANCE * np.abs(limits).max(axis=1)[:, None]
        objectives = np.vstack([objective, known.objectives])
        objectives[:, : self._starts[1]] -= level - counted.offset
        rows = np.vstack([limits, objectives, counted.rows.reshape(-1, len(near))])

        # The decisions that change the rows most come first.
        guide = counted.rows[0].mean(axis=0) if counted.rows.size else objective
        choices = [a + np.flatnonzero(node.allowed[a:b]) for a, b in pairwise(self._starts)]
        fixed = [own[0] for own in choices if len(own) == 1]
        free = sorted((own for own in choices if len(own) > 1), key=lambda own: -np.ptp(guide[own]))
        options, first = np.concatenate(free), np.cumsum([0, *map(len, free)])
        steps = int(ENUMERATION_EFFORT / (30 + len(rows) / 2))  # a step's nanoseconds
        parts = min(1 + TABLE_ENTRIES // (len(rows) * len(first)), MOST_PARTS)
        columns, taken = _depth_first(
            np.ascontiguousarray(rows[:, options].T),
            rows[:, fixed].sum(axis=1),
            first,
            parts,
            len(limits),
            len(objectives),
            counted.probabilities,
            float(counted.allowance),
            float(counted.price),
            steps,
            self._most_listed,
        )
        plans = np.zeros((len(columns), len(near)))
        plans[:, fixed] = plans[np.arange(len(plans))[:, None], options[columns]] = 1.0
        return plans, max(taken / steps, len(plans) / self._most_listed)


def load_enumeration() -> None:
    """Load the kernel, which a tiny search ends too soon to need."""
    _depth_first(np.zeros((1, 1)), np.zeros(1), np.arange(2), 1, 1, 0, np.zeros(0), 1.0, 0.0, 1, 1)


@vector_kernel
def _depth_first(
    entries: Floats,
    constants: Floats,
    first: Ints,
    parts: int,
    limits: int,
    objectives: int,
    probabilities: Floats,
    allowance: float,
    price: float,
    steps: int,
    most: int,
) -> tuple[Ints, int]:
    """Each listed plan's columns, and the steps taken. Decision d has those from `first[d]` on.

    `entries` are by column and row. The rows are limits, objective rows less the cutoff, and then
    the blocks of `CountedRows`.
    """
    depths = len(first) - 1
    uses, spare = _knapsack(entries[:, 0], constants[0], first, parts)
    completions = _least_completions(entries, first, uses, parts)
    sums, left = np.zeros((depths + 1, len(constants))), np.full(depths + 1, spare)
    for row, constant in enumerate(constants):
        sums[0, row] = constant
    least, excesses = np.empty(len(constants)), np.empty(len(probabilities))
    plans, chosen = np.empty((most, depths), np.int64), first[:-1] - 1
    depth = count = taken = 0
    while depth >= 0 and taken < steps and count < most:
        chosen[depth] += 1
        column = chosen[depth]
        if column == first[depth + 1]:
            chosen[depth], depth = first[depth] - 1, depth - 1
            continue
        left[depth + 1] = left[depth] - uses[column]
        if left[depth + 1] < 0:
            continue
        taken += 1
        before, own, after = sums[depth], entries[column], sums[depth + 1]
        rest = completions[depth + 1, int(left[depth + 1])]
        for row in range(len(least)):
            after[row] = before[row] + own[row]
        for row in range(len(least)):
            least[row] = after[row] + rest[row]
        if _is_ruled_out(least, limits, objectives, probabilities, allowance, price, excesses):
            continue
        if depth + 1 < depths:
            depth += 1
            continue
        for place in range(depths):
            plans[count, place] = chosen[place]
        count += 1
    return plans[:count], taken


@subroutine
def _knapsack(limit: Floats, constant: float, first: Ints, parts: int) -> tuple[Floats, float]:
    """A limit row as: the columns' uses add up to at most the spare, which is below `parts`."""
    uses, spare = np.empty(len(limit)), -constant
    for decision in range(len(first) - 1):
        lowest = np.inf
        for column in range(first[decision], first[decision + 1]):
            lowest = min(lowest, limit[column])
        for column in range(first[decision], first[decision + 1]):
            uses[column] = limit[column] - lowest
        spare -= lowest
    scale = (parts - 0.01) / spare if spare > 0 else 0.0  # with no spare, the row alone decides
    for column in range(len(uses)):
        uses[column] = min(uses[column] * scale, parts)
    return uses, spare * scale


@subroutine
def _least_completions(entries: Floats, first: Ints, uses: Floats, parts: int) -> Floats:
    """By depth, whole parts left, and row: the least that the remaining decisions add.

    Uses are rounded down, so no completion that fits is missed.
    """
    table = np.zeros((len(first), parts, entries.shape[1]))
    for depth in range(len(first) - 2, -1, -1):
        for left in range(parts):
            least = table[depth, left]
            least[:] = np.inf
            for column in range(first[depth], first[depth + 1]):
                if int(uses[column]) <= left:
                    own, rest = entries[column], table[depth + 1, left - int(uses[column])]
                    for row in range(len(least)):
                        least[row] = min(least[row], own[row] + rest[row])
    return table


@leaf_routine
def _is_ruled_out(
    least: Floats,
    limits: int,
    objectives: int,
    probabilities: Floats,
    allowance: float,
    price: float,
    excesses: Floats,
) -> bool:
    """Whether rows that come to at least `least` leave no plan below the cutoff."""
    objective = -np.inf
    for row in range(limits + objectives):
        if least[row] > 0:
            return True
        if row >= limits:
            objective = max(objective, least[row])
    excesses[:] = -np.inf
    for start in range(limits + objectives, len(least), max(len(excesses), 1)):
        block = least[start:]
        for scenario in range(len(excesses)):
            excesses[scenario] = max(excesses[scenario], block[scenario])
    paid = 0.0
    while True:  # what is paid for some scenarios leaves less room to keep others within the level
        above = 0.0
        for scenario in range(len(excesses)):
            above += probabilities[scenario] * (excesses[scenario] + paid > 0)
        if above > allowance or objective + price * above > 0:
            return True
        if price * above <= paid:
            return False
        paid = price * above
