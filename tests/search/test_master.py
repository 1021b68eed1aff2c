"""The compiled cutting-plane loop and the enumeration of a node, on a fixed pool of cuts."""

from dataclasses import replace

import numpy as np
import pytest

from conicrisk import risk
from conicrisk._clock import Clock
from conicrisk.search._enumeration import Enumeration
from conicrisk.search._master import Master
from conicrisk.search._problem import RiskLimit
from conicrisk.search._solution import Settings
from conicrisk.search._state import SearchState
from conicrisk.search._subproblems import Subproblems
from conicrisk.search._tree import Node
from tests.search.toys import plans, toy


def with_cuts(problem, recourse, points=12):
    """A search's state and master, with cuts from some random plans."""
    state, every = (
        SearchState(problem, recourse, Settings()),
        np.array(list(plans(problem.first_stage.starts))),
    )
    scenarios = np.arange(len(problem.probabilities))
    for point in np.random.default_rng(0).choice(every, points):
        cuts = recourse.solve(point, scenarios, 0, Clock()).cuts
        state.cuts.add(scenarios, cuts, point, solved=True)
    return state, Master(problem, state.cuts, lambda: None), every


@pytest.mark.parametrize("seed", range(12))
def test_compiled_rows_give_the_bound_of_the_measures_own(seed):
    class Plain(risk.CVaR):
        """The loop does not know this measure, and so is given its rows."""

    problem, recourse = toy(seed, decisions=6, scenarios=40)
    bounds = []
    for kind in (risk.CVaR, Plain):
        measure = kind(alpha=(0, 0.5, 0.9, 0.999)[seed % 4], weight=seed / 4)
        state, master, _ = with_cuts(replace(problem, risk=measure), recourse)
        relaxation = master.relax(Node(state.undominated))
        master.solve(relaxation, np.inf, rows=2000, closeness=1e-8)
        assert relaxation.converged
        point = relaxation.point
        exact = master.problem.objective(point, state.cuts.costs(point))
        assert relaxation.bound == pytest.approx(exact, rel=1e-8)
        bounds.append(relaxation.bound)
    assert bounds[0] == pytest.approx(bounds[1], rel=1e-8)


@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize("seed", [0, 1, 4, *range(5, 70, 7), *range(6, 70, 7)])
def test_enumeration_lists_every_plan_below_the_cutoff(seed, limited):
    problem, recourse = toy(seed, decisions=6, scenarios=20)
    state, master, every = with_cuts(problem, recourse)
    costs = state.cuts.costs_at(every)
    if limited:
        measure = risk.VaR(alpha=0.8)
        limit = np.median([measure.value(row, problem.probabilities) for row in costs])
        problem = replace(problem, risk_limits=(RiskLimit(measure, limit),))
        state, master, _ = with_cuts(problem, recourse)
    values = np.array(list(map(master.objective, every, costs)))
    assert (master.bounds(every, costs) <= values + 1e-9).all()
    enumeration = Enumeration(state, Subproblems(state, recourse, None), master, None)
    ranked = np.sort(values[values < np.inf])
    for state.cutoff in [*(ranked[:16:5] + 1e-7), np.inf] if len(ranked) else ():
        relaxation = master.relax(Node(state.undominated.copy()))
        assert master.solve(relaxation, state.cutoff)
        listed, used = enumeration._list(relaxation, state.cutoff)
        assert used < 1
        assert set(map(tuple, every[values < state.cutoff])) <= set(map(tuple, listed))
        if state.cutoff < ranked[0] + 1e-6 and len(ranked) > 50:
            assert len(listed) < (every @ master.listed.T <= 0).all(axis=1).sum()
