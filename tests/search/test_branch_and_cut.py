"""The Benders loop against enumeration, on a recourse with a closed form."""

import signal
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize

from conicrisk import InputError, SolverError, risk
from conicrisk._clock import Clock
from conicrisk.search import Audit, FirstStage, Outcomes, Problem, SearchRecourse, branch_and_cut
from conicrisk.search._branching import Brancher
from conicrisk.search._enumeration import Enumeration
from conicrisk.search._problem import RiskLimit
from conicrisk.search._solution import Settings
from conicrisk.twostage import benders
from tests.search.toys import Squares, best_plan, enumerate_optimum, toy

TIGHT = Settings(gap=1e-7)


@pytest.fixture(params=[0, 40, 1e8], ids=["branched", "mixed", "enumerated"])
def enumerated(request, monkeypatch):
    """Enumerate nodes of up to this many plans. Left alone, it would settle a toy at its root."""
    monkeypatch.setattr("conicrisk.search._enumeration.FIRST_ENUMERATED", request.param + 0.5)
    monkeypatch.setattr("conicrisk.search._enumeration.ENUMERATED_GROWTH", 1)
    monkeypatch.setattr("conicrisk.search._enumeration.GROUP_SIZE", 3)


def audited(problem, recourse, costs_of=None):
    """Solve, testing every cut, fixing and pruned node against the optimum by enumeration."""
    costs_of = costs_of or recourse.costs
    _, plan = best_plan(problem, costs_of)
    audit = None if plan is None else Audit(plan, costs_of(plan))
    return branch_and_cut(problem, recourse, TIGHT, Clock(), audit=audit)


def check(problem, recourse, solution, costs_of=None):
    costs_of = costs_of or recourse.costs
    best = enumerate_optimum(problem, costs_of)
    if best == np.inf:
        assert (solution.status, solution.point, solution.objective) == ("infeasible", None, None)
        return
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(best, rel=1e-7)
    assert solution.costs == pytest.approx(costs_of(solution.point))
    bounds = [step.lower_bound for step in solution.history if step.lower_bound is not None]
    assert max(bounds) <= best + 1e-11 * abs(best)


@pytest.mark.parametrize("effort", [1e3, 1e9])
@pytest.mark.parametrize("seed", range(28))
def test_every_measure_matches_enumeration(seed, effort):
    problem, recourse = toy(seed, effort=effort, walled=seed >= 14)
    check(problem, recourse, audited(problem, recourse))


@pytest.mark.parametrize("seed", [5, 6, 12, 13, 19, 20, 26, 27, 33, 34])
def test_measures_that_are_not_convex_match_enumeration(seed, enumerated):
    problem, recourse = toy(seed, decisions=6, scenarios=12, walled=seed >= 26)
    check(problem, recourse, audited(problem, recourse))


@pytest.mark.parametrize("seed", range(7))
def test_a_deeper_tree_matches_enumeration(seed):
    problem, recourse = toy(seed + 100, decisions=9, scenarios=30)
    check(problem, recourse, audited(problem, recourse))


@pytest.mark.parametrize("seed", range(14))
def test_the_textbook_loop_solves_every_scenario_and_only_at_plans(seed):
    problem, recourse = toy(seed)
    check(problem, recourse, benders(problem, recourse, TIGHT, plain=True))
    for point, scenarios in recourse.calls[1:]:
        assert set(point) <= {0, 1}
        assert len(scenarios) == len(problem.probabilities)


@pytest.mark.parametrize("measure", [risk.CVaR(alpha=0.5), risk.VaR(alpha=0.7), risk.WorstCase()])
@pytest.mark.parametrize("seed", range(14))
def test_risk_limits_match_enumeration(seed, measure, enumerated):
    problem, recourse = toy(seed)
    free = benders(problem, recourse, TIGHT)
    limit = 0.97 * measure.value(free.costs, problem.probabilities) if free.objective else 1.0
    problem = replace(problem, risk_limits=(RiskLimit(measure, limit),))
    check(problem, recourse, audited(problem, recourse))


@pytest.mark.parametrize("effort", [1e5, 1e7], ids=["at once", "in steps"])
@pytest.mark.parametrize("seed", range(14))
def test_a_relaxed_recourse_is_optimised_for_what_it_charges(seed, effort, enumerated):
    problem, recourse = toy(seed, effort=effort, walled=seed >= 10)
    tolls = np.random.default_rng(seed).uniform(0, 3, recourse.slopes.shape)

    def charged(point):
        return recourse.costs(point) + np.sin(tolls @ point) ** 2 * 4

    recourse.relaxed = True
    recourse.charge = lambda plan, scenarios, clock: charged(plan)[scenarios]
    check(problem, recourse, audited(problem, recourse, charged), charged)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("seed", range(7))
def test_the_unit_of_money_changes_nothing(seed, unit):
    problem, recourse = toy(seed, unit=unit)
    check(problem, recourse, audited(problem, recourse))


@pytest.mark.parametrize("seed", [0, 7, 21])
def test_the_relaxation_matches_a_general_solver(seed):
    problem, recourse = toy(seed)
    stage = problem.first_stage
    found = minimize(
        lambda x: stage.cost @ x + problem.probabilities @ recourse.costs(x),
        np.full(len(stage.cost), 0.3),
        bounds=[(0, 1)] * len(stage.cost),
        constraints=[
            {"type": "eq", "fun": lambda x: np.add.reduceat(x, stage.starts[:-1]) - 1},
            {"type": "ineq", "fun": lambda x: stage.limits - stage.rows @ x},
        ],
        tol=1e-12,
    )
    mixed = replace(stage, continuous=np.ones(len(stage.starts) - 1, bool))
    solution = benders(replace(problem, first_stage=mixed), recourse, Settings(gap=1e-6))
    assert solution.status == "optimal"
    assert solution.lower_bound - 1e-8 <= found.fun <= solution.objective + 1e-8


@pytest.mark.parametrize("seed", range(7))
def test_a_gap_of_zero_ends_honestly(seed):
    problem, recourse = toy(seed)
    solution = benders(problem, recourse, Settings(gap=0))
    assert solution.status == ("optimal" if solution.gap == 0 else "stalled")
    assert solution.gap < 1e-8


@pytest.mark.parametrize("seed", range(5))
def test_a_very_tight_gap_is_still_proven(seed):
    assert benders(*toy(seed), Settings(gap=1e-9)).status in ("optimal", "infeasible")


def test_an_optimum_of_zero_is_proven_without_visiting_every_plan():
    problem, recourse = toy(1, decisions=30)
    recourse.shapes *= 0
    recourse.slopes *= 0
    stage = replace(problem.first_stage, cost=0 * problem.first_stage.cost)
    solution = benders(replace(problem, first_stage=stage), recourse)
    assert (solution.status, solution.objective, solution.gap) == ("optimal", 0, 0)


def test_one_prohibitive_option_does_not_loosen_the_budget():
    problem, recourse = toy(1)
    problem.first_stage.cost[-1] = problem.first_stage.rows[0, -1] = 1e15
    check(problem, recourse, audited(problem, recourse))


def test_no_time_gives_no_plan():
    solution = benders(*toy(1), Settings(time_limit=0))
    assert (solution.status, solution.objective, solution.lower_bound) == ("time_limit", None, None)


def test_a_measure_that_can_fall_as_costs_rise_is_refused():
    problem, recourse = toy(4)
    with pytest.raises(InputError, match="Semideviation can fall"):
        benders(replace(problem, mean_weight=0), recourse)


class Kept:
    state = None

    def earlier(self):
        return self.state

    def save(self, state):
        self.state = state


@pytest.mark.parametrize("seed", [101, 103, 104])
def test_a_search_interrupted_anywhere_has_true_bounds_and_can_go_on(seed, monkeypatch):
    problem, recourse = toy(seed, decisions=7, scenarios=20)
    best = enumerate_optimum(problem, recourse.costs)
    benders(problem, recourse, TIGHT)
    total, solve = len(recourse.calls), Squares.solve
    for stop in np.linspace(1, 0.9 * total, 6).astype(int):

        def interrupting(self, *arguments, stop=stop):
            if len(self.calls) + 1 == stop:
                signal.raise_signal(signal.SIGINT)
            return solve(self, *arguments)

        monkeypatch.setattr(Squares, "solve", interrupting)
        recourse.calls, journal = [], Kept()
        cut_short = branch_and_cut(problem, recourse, TIGHT, Clock(), journal=journal)
        assert cut_short.status == "interrupted"
        assert (cut_short.lower_bound or -np.inf) <= best + 1e-9
        assert (cut_short.objective or np.inf) >= best - 1e-9
        check(
            problem,
            recourse,
            branch_and_cut(problem, recourse, TIGHT, Clock(), journal=journal),
        )


def test_a_search_pruned_for_a_wide_gap_can_go_on_to_a_narrow_one():
    problem, recourse = toy(106, decisions=8)
    journal = Kept()
    rough = branch_and_cut(problem, recourse, Settings(gap=0.5), Clock(), journal=journal)
    assert rough.gap > 0.01
    check(problem, recourse, branch_and_cut(problem, recourse, TIGHT, Clock(), journal=journal))


@pytest.mark.parametrize("seed", [101, 103, 104])
def test_running_short_of_memory_changes_no_answer(seed, monkeypatch):
    monkeypatch.setattr("conicrisk.search._tree.CROWDED_TREE", 3)
    monkeypatch.setattr("conicrisk.search._tree.ROW_MEMORY", 0)
    monkeypatch.setattr("conicrisk.search._cut_pool.POOL_SLOTS", (8, 8))
    problem, recourse = toy(seed, decisions=7, scenarios=20)
    check(problem, recourse, audited(problem, recourse))


@pytest.mark.parametrize("seed", [101, 103, 104])
def test_an_invalid_cut_is_reported_and_never_called_optimal(seed):
    problem, recourse = toy(seed, decisions=7, scenarios=20)
    solve = recourse.solve

    def too_high_between_plans(point, *arguments):
        found = solve(point, *arguments)
        return Outcomes(found.costs, found.cuts + 20 * recourse.first * (point % 1).any())

    recourse.solve = too_high_between_plans
    with pytest.raises(SolverError, match="nothing is proven"):
        benders(problem, recourse, TIGHT)


def test_the_audit_notices_a_wrong_fixing(monkeypatch):
    problem, recourse = toy(101, decisions=7, scenarios=20)
    _, plan = best_plan(problem, recourse.costs)
    children = Brancher.children

    def without_the_optimum(self, relaxation):
        found = children(self, relaxation)
        return found and [child for child in found if not child.allowed[plan > 0].all()]

    monkeypatch.setattr(Brancher, "children", without_the_optimum)
    monkeypatch.setattr("conicrisk.search._heuristics.dive", lambda *_: None)
    with pytest.raises(SolverError, match="fixed or pruned away"):
        audited(problem, recourse)


@pytest.mark.parametrize("seed", range(7))
def test_options_that_change_no_cost_are_dropped_only_if_dominated(seed):
    problem, recourse = toy(seed, decisions=6)
    idle = np.arange(len(problem.first_stage.cost)) >= problem.first_stage.starts[3]
    recourse.shapes[:, :, idle] = recourse.slopes[:, idle] = 0
    recourse.relevant = lambda: np.tile(np.arange(6) < 3, (6, 1))
    check(problem, recourse, audited(problem, recourse))


@pytest.mark.parametrize("seed", range(15))
def test_a_plan_that_sits_on_a_convex_limit_is_kept(seed):
    problem, recourse = toy(7 * seed)
    recourse.slopes += 1e7 * recourse.first
    _, plan = best_plan(problem, recourse.costs)
    measure = risk.CVaR(alpha=0.6)
    limit = measure.value(recourse.costs(plan), problem.probabilities) if plan is not None else 0
    problem = replace(problem, risk_limits=(RiskLimit(measure, limit),))
    check(problem, recourse, audited(problem, recourse))


@pytest.mark.parametrize("gap", [0, 0.05])
@pytest.mark.parametrize("seed", [101, 102, 103, 104])
def test_no_change_of_one_decision_improves_a_relaxed_plan_however_wide_the_gap(seed, gap):
    problem, recourse = toy(seed, decisions=9)
    tolls = np.random.default_rng(seed).uniform(0, 3, recourse.slopes.shape)

    def charged(point):
        return recourse.costs(point) + 200 + np.sin(tolls @ point) ** 2 * 4

    def stop_after_the_root(progress):
        clock.interrupted = progress.nodes > 3

    recourse.relaxed, clock = True, Clock()
    recourse.charge = lambda plan, scenarios, clock: charged(plan)[scenarios]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("conicrisk.search._monitor.REPORT_SECONDS", 0)
        patch.setattr(Enumeration, "settle", lambda *_: False)
        found = branch_and_cut(
            problem, recourse, Settings(gap=gap, progress=stop_after_the_root), clock
        )
    assert found.gap > 0.1

    def only_near(point):
        return charged(point) if abs(point - found.point).sum() <= 2 else np.full(6, np.inf)

    assert found.objective == pytest.approx(enumerate_optimum(problem, only_near))


class Shortfall(SearchRecourse):
    """Each unit of the first decision's range that is not bought costs 5."""

    def solve(self, point, scenarios, accuracy, clock):
        cuts = np.tile([50.0, 0, 0, 0], (len(scenarios), 1))
        return Outcomes(cuts @ point, cuts)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("when_closed", [False, True])
@pytest.mark.parametrize("big", [1e3, 1e8, 1e9, 1e11])
def test_a_big_m_row_lets_nothing_through_a_closed_site(big, when_closed, lazy):
    # Up to 10 units can be bought at 1 each, but only from a site that costs 20 to open.
    row, limit = (
        (np.array([0, 10, big, 0]), big) if when_closed else (np.array([0, 10, 0, -big]), 0)
    )
    condition = {"rows": [row], "limits": [limit]}
    if lazy:
        condition = {"lazy_rows": [SimpleNamespace(tightest=lambda point: (row, limit))]}
    stage = FirstStage([0, 2, 4], [0, 10, 0, 20], continuous=[True, False], **condition)
    solution = benders(Problem(stage, [1.0]), Shortfall(), TIGHT)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(30))


def test_a_relaxed_search_resumed_for_a_narrower_gap_takes_few_nodes():
    (problem, recourse), journal = toy(0, decisions=7, effort=1e7), Kept()
    tolls = np.random.default_rng(0).uniform(0, 3, recourse.slopes.shape)
    recourse.relaxed = True
    recourse.charge = lambda x, some, clock: (recourse.costs(x) + 4 * np.sin(tolls @ x) ** 2)[some]
    for gap in (1e-4, 1e-6):
        solution = branch_and_cut(problem, recourse, Settings(gap=gap), Clock(), journal=journal)
    assert solution.status == "optimal"
    assert solution.history[-1].nodes < 500
