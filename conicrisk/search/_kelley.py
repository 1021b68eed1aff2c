"""Kelley's cutting-plane method on a node's linear program, in compiled code.

Rows use in-out stabilisation (Ben-Ameur and Neto, 2007): while that cuts off the program's optimum,
they are separated halfway between it and the best point so far.

The loop makes the rows of the expectation and of CVaR itself. For any other objective, and where
there are limits to separate, its caller gives it one row at a time.
"""

from typing import NamedTuple

import numpy as np

from conicrisk._arrays import Bools, Floats, Ints
from conicrisk._compile import kernel, leaf_routine
from conicrisk.search._cut_pool import ActiveCuts, StoredCuts, activate, combine
from conicrisk.search._inverse import add_multiple, dot
from conicrisk.search._simplex import Tableau, add_row, solve_tableau

#: The loop's vectors: the program's optimum, the best point, the next to separate, and its row.
OPTIMUM, BEST, TRIAL, ROW = range(4)
#: Its figures: the program's bound, the greatest bound so far, the objective at the best point,
#: the objective that would be close enough to the bound, and the solves so far.
VALUE, BOUND, LEAST, ENOUGH, SOLVES = range(5)
#: Where a row comes from: the loop, or its caller, whose trial point keeps or breaks the limits.
COMPILED, FEASIBLE, INFEASIBLE = range(3)


class MeanCVaR(NamedTuple):
    """The objective cost @ x + means @ Q + weight * CVaR(cost @ x + Q)."""

    cost: Floats
    means: Floats
    weight: float
    tail_limits: Floats  # each scenario's probability over 1 - alpha
    order: Ints  # the scenarios, costliest first at the last point


@kernel
def cutting_planes(
    tableau: Tableau,
    cuts: StoredCuts,
    active: ActiveCuts,
    objective: MeanCVaR,
    discrete: Bools,
    vectors: Floats,
    figures: Floats,
    source: int,
    rounds: int,
    cutoff: float,
    closeness: float,
    baseline: float,
) -> bool:
    """Up to `rounds` times, add the trial point's row and solve. The very first round only solves.

    True once the bound reaches the cutoff, or is within `closeness` of the way there. With no
    cutoff, that way is a per cent of the loss.
    """
    optimum, best, trial, row = vectors[OPTIMUM], vectors[BEST], vectors[TRIAL], vectors[ROW]
    weights, is_first = np.empty(len(objective.means)), True
    for _ in range(rounds):
        stabilise = False
        if figures[SOLVES]:
            if source == COMPILED:
                activate(cuts, active, trial, is_first)
                _set_row(cuts, active, objective, weights, row)
            add_row(tableau, row, np.bool_(False))
            stabilise, is_first = dot(row, optimum) > figures[ENOUGH], False
            if source != INFEASIBLE and dot(row, trial) < figures[LEAST]:
                figures[LEAST] = dot(row, trial)
                for option, share in enumerate(trial):
                    best[option] = share
            if figures[LEAST] <= figures[ENOUGH]:
                return True
        optimum[:] = 0.0
        figures[VALUE] = value = solve_tableau(tableau, optimum)
        figures[BOUND] = max(figures[BOUND], value)
        figures[SOLVES] += 1
        if figures[BOUND] >= cutoff:
            return True
        room = cutoff - figures[BOUND] if cutoff < np.inf else 1e-2 * abs(value - baseline)
        figures[ENOUGH] = value + closeness * room
        if figures[LEAST] <= figures[ENOUGH]:
            return True
        stabilise = stabilise and figures[LEAST] < np.inf and not is_plan(optimum, discrete)
        for option, share in enumerate(optimum):
            trial[option] = (share + best[option]) / 2 if stabilise else share
    return False


@kernel
def is_plan(point: Floats, discrete: Bools) -> bool:
    fractions = 0
    for option, share in enumerate(point):
        fractions += discrete[option] and 0 < share < 1
    return fractions == 0


@leaf_routine
def _set_row(
    cuts: StoredCuts, active: ActiveCuts, objective: MeanCVaR, weights: Floats, row: Floats
) -> None:
    """The objective row that the active cuts give."""
    for scenario, mean in enumerate(objective.means):
        weights[scenario] = mean
    left = 1.0
    if objective.weight > 0:
        _sort(objective.order, active.costs)
        for scenario in objective.order:
            share = min(objective.tail_limits[scenario], left)
            weights[scenario] += objective.weight * share
            left -= share
    combine(cuts, active, weights, row)
    add_multiple(row, 1 + objective.weight * (1 - left), objective.cost)


@leaf_routine
def _sort(order: Ints, costs: Floats) -> None:
    """Shell's sort, costliest first. It is quick where the order is nearly right already."""
    step = len(order)
    while step > 1:
        step = step // 5 + 1
        for end in range(step, len(order)):
            moved, place = order[end], end
            while place >= step and costs[order[place - step]] < costs[moved]:
                order[place] = order[place - step]
                place -= step
            order[place] = moved
