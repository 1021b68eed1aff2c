"""The node program against SciPy's."""

import numpy as np
import pytest
from scipy.optimize import linprog

from conicrisk.search._simplex import MasterRows, NodeProgram, drop_unreachable
from tests.search.toys import plans


def least_value(starts, allowed, rows, is_limit):
    owner = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    picks = (owner == np.arange(len(starts) - 1)[:, None]).astype(float)
    found = linprog(
        np.append(np.zeros(len(owner)), 1),
        np.column_stack([rows, -1.0 * ~is_limit]),
        np.zeros(len(rows)),
        np.column_stack([picks, np.zeros(len(picks))]),
        np.ones(len(picks)),
        [*((0, float(free)) for free in allowed), (None, None)],
    )
    assert found.status in (0, 2)
    return found.fun if found.status == 0 else np.inf


@pytest.mark.parametrize("seed", range(40))
def test_bounds_and_reduced_costs_match_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    starts = np.cumsum([0, *rng.integers(1, 5, 7)])
    allowed = rng.random(starts[-1]) < 0.8
    allowed[starts[:-1]] = True
    # Whole numbers make many vertices degenerate.
    rows = rng.integers(-3, 4, (25, starts[-1])) + (seed % 2) * rng.normal(size=(25, starts[-1]))
    is_limit = (rng.random(25) < 0.2) & (np.arange(25) > 0)
    unit = 10.0 ** rng.integers(-9, 10)
    program = NodeProgram(starts, allowed, MasterRows.of_objective(unit * rows[0]), rows[:0])
    for count in range(2, 26):
        program.add(unit * rows[count - 1], is_limit=bool(is_limit[count - 1]))
        bound, point = program.solve()
        if bound == np.inf:
            break
    assert bound / unit == pytest.approx(least_value(starts, allowed, rows, is_limit), abs=1e-8)
    if bound < np.inf:
        assert (rows @ point <= np.where(is_limit, 0, bound / unit) + 1e-8).all()
        option = np.argmax(program.reduced_costs * allowed)
        decision = np.searchsorted(starts, option, side="right") - 1
        allowed[starts[decision] : starts[decision + 1]] = False
        allowed[option] = True
        promised = (bound + program.reduced_costs[option]) / unit
        assert promised <= least_value(starts, allowed, rows, is_limit) + 1e-8


def test_a_full_program_keeps_its_bound_when_it_forgets_rows():
    rng = np.random.default_rng(0)
    starts, allowed = np.array([0, 3, 6]), np.ones(6, bool)
    rows = rng.normal(size=(400, 6))
    program = NodeProgram(starts, allowed, MasterRows.of_objective(rows[0]), rows[:0])
    bounds = []
    for row in np.vstack([rows, rows, rows]):
        program.add(row, is_limit=False)
        bounds.append(program.solve()[0])
    assert (np.diff(bounds) > -1e-12).all()
    assert bounds[-1] == pytest.approx(least_value(starts, allowed, rows, np.zeros(400, bool)))


@pytest.mark.parametrize("seed", range(10))
def test_only_options_of_no_feasible_plan_are_dropped(seed):
    starts = np.array([0, 3, 5, 9])
    limit = np.random.default_rng(seed).uniform(-1, 2, (1, 9))
    feasible = [point for point in plans(starts) if limit @ point <= 0]
    allowed = np.ones(9, bool)
    assert drop_unreachable(starts, allowed, np.ones(9, bool), limit) == bool(feasible)
    if feasible:
        assert (allowed == np.any(feasible, axis=0)).all()
