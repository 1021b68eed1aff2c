"""Studies solved by each route, against enumeration and the reference answers."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from conicrisk import InputError, risk
from conicrisk._clock import Clock
from conicrisk.formats._study import read_study, revise_study
from conicrisk.protection._pricing import price_plan
from conicrisk.protection._problem import choices_of
from conicrisk.protection._result.shortfall import explain_infeasible
from conicrisk.protection._run import Route, Run
from conicrisk.protection._solve import conic_recourse, solve_study
from conicrisk.roads import AssignmentRecourse
from conicrisk.search._solution import Settings
from conicrisk.traffic._assigner import Assigner
from conicrisk.workers._local import Local
from tests.protection.random_studies import (
    assert_proven,
    assert_solves,
    every_plan,
    forgetful,
    optimum,
    random_study,
    two_roads,
    with_ties,
)
from tests.shared import ROOT, shared_path

TIGHT = Settings(gap=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_assignment_recourse_matches_enumeration(seed):
    data = random_study(seed, assets=3 + seed % 4, scenarios=3 + seed % 9)
    assert_solves(data)


@pytest.mark.parametrize("form", ["compact", "disaggregated"])
@pytest.mark.parametrize("seed", range(6))
def test_conic_recourse_matches_enumeration(seed, form):
    data = random_study(seed)
    assert_solves(data, recourse="conic", form=form)


@pytest.mark.parametrize(("recourse", "seeds"), [("assignment", 25), ("conic", 3)])
def test_no_cut_exceeds_the_cost_of_any_plan(recourse, seeds):
    for seed in range(seeds):
        data, rng = random_study(seed), np.random.default_rng(seed)
        second_stage = {"assignment": AssignmentRecourse, "conic": conic_recourse}[recourse](
            data, Local(1)
        )
        everyone, plans = np.arange(len(data.scenarios)), list(every_plan(data))
        for accuracy in (0.5, 1e-2, 1e-9, 1e-9):
            weights = rng.random(len(data.strategies)) ** 4
            weights *= (accuracy < 1e-3) * np.isin(
                np.arange(len(weights)), plans[seed % 8][0]
            ) * 9 + 1
            point = weights / np.repeat(
                np.add.reduceat(weights, data.starts[:-1]), np.diff(data.starts)
            )
            whole = np.isin(np.arange(len(point)), plans[rng.integers(len(plans))][0]) * 1.0
            for at in (point, whole):
                solved = second_stage.solve(at, everyone, accuracy, Clock()).cuts
                lifted = second_stage.separate(at, everyone, accuracy, Clock()).cuts
                for cuts in (solved, lifted, second_stage.recall(at, everyone)):
                    for options, costs in plans:
                        assert (cuts[:, options].sum(axis=1) <= costs * (1 + 1e-10)).all()


@pytest.mark.parametrize("seed", range(18))
def test_every_risk_measure_matches_enumeration(seed):
    data = random_study(seed, assets=4, scenarios=7)
    typical = np.median([costs for _, costs in every_plan(data)]) + 20
    measures = [
        risk.Expectation(),
        risk.WorstCase(weight=2),
        risk.ExpectedExcess(target=typical, weight=3),
        risk.Semideviation(),
        risk.VaR(alpha=0.7, weight=2),
        risk.ExcessProbability(target=typical, weight=typical),
    ]
    data = replace(data, risk=measures[seed % 6])
    assert_solves(data)


@pytest.mark.parametrize("seed", range(12))
def test_user_routing_finds_the_bilevel_optimum(seed):
    data = replace(random_study(seed, assets=4), routing="user")
    assert_solves(data)


@pytest.mark.parametrize("seed", range(16))
def test_mandates_match_enumeration(seed):
    data = random_study(seed, assets=5, scenarios=6)
    probability = [0.4, 0.75, 1.0][seed % 3]
    free = solve_study(data, TIGHT).costs
    ceiling = 0.99 * risk.VaR(alpha=min(probability, 1 - 1e-7)).value(free, data.probabilities)
    data = replace(
        data,
        reliability=(ceiling, probability) if seed % 4 else None,
        overrun=((0.3, 2), (0.8, 1)) if seed % 2 == 0 else (),
    )
    assert_solves(data)


@pytest.mark.parametrize("seed", range(5))
def test_an_impossible_mandate_comes_with_the_best_that_can_be_had(seed):
    data = random_study(seed, assets=4, scenarios=6)
    affordable = [c for options, c in every_plan(data) if data.strategy_cost[options].sum() <= 32]
    lowest = min(risk.VaR(alpha=0.8).value(costs, data.probabilities) for costs in affordable)
    ceiling = 0.995 * lowest
    data = replace(data, reliability=(ceiling, 0.8))
    assert solve_study(data, TIGHT).status == "infeasible"
    shortfall = explain_infeasible(data, Run.start(TIGHT, Route()))
    assert shortfall.best_ceiling == pytest.approx(lowest, rel=1e-5)
    highest = max(data.probabilities[costs <= ceiling].sum() for costs in affordable)
    assert shortfall.best_probability == pytest.approx(highest)


def test_the_least_budget_is_enough_and_a_little_less_is_not():
    data = random_study(0)
    data = replace(data, strategy_cost=data.strategy_cost + 1e8 / 3, overrun=((0.5, 1),))
    least = explain_infeasible(data, Run.start(TIGHT, Route())).least_budget
    assert least == pytest.approx(3.5e8 / 3, rel=1e-14)
    assert solve_study(replace(data, budget=least), TIGHT).status == "optimal"
    assert solve_study(replace(data, budget=least - 0.01), TIGHT).status == "infeasible"


@pytest.mark.parametrize("recourse", ["assignment", "conic"])
@pytest.mark.parametrize(("money", "flow"), [(1e-6, 1), (1e6, 1), (1, 1e-6), (1, 1e6)])
def test_rescaling_money_or_flow_keeps_the_plan_and_the_bounds(money, flow, recourse):
    for seed in range(6 if recourse == "assignment" else 1):
        data = random_study(seed, assets=4)
        roads, demand = data.network.roads, data.network.demand
        scaled = replace(
            data,
            network=replace(
                data.network,
                roads=replace(roads, capacity=roads.capacity * flow),
                demand=replace(demand, trips=demand.trips * flow),
            ),
            strategy_cost=data.strategy_cost * money,
            damage=replace(data.damage, repair_cost=data.damage.repair_cost * money),
            budget=data.budget * money,
            value_of_time=data.value_of_time * money / flow,
        )
        solution = solve_study(scaled, TIGHT, recourse=recourse)
        assert_proven(solution, optimum(data) * money)
        assert (solution.point == solve_study(data, TIGHT).point).all()


@pytest.mark.parametrize("recourse", ["assignment", "conic"])
def test_a_gap_of_zero_and_an_optimum_of_zero_end_honestly(recourse):
    data = random_study(2)
    exact = solve_study(data, Settings(gap=0), recourse=recourse)
    assert exact.status == ("optimal" if exact.gap == 0 else "stalled")
    assert exact.objective == pytest.approx(optimum(data), rel=1e-7)
    free = replace(
        data,
        value_of_time=0.0,
        damage=replace(data.damage, repair_cost=0 * data.damage.repair_cost),
    )
    zero = solve_study(free, Settings(), recourse=recourse)
    assert (zero.status, zero.objective, zero.gap) == ("optimal", 0, 0)


def test_a_run_repeats_exactly_on_one_thread_or_two():
    data = random_study(7, assets=9, scenarios=80, nodes=10)
    runs = [solve_study(forgetful(data), Settings(gap=1e-3), workers=n) for n in (1, 2, 2)]
    assert len({(run.objective, run.lower_bound, run.history[-1].solves) for run in runs}) == 1


def test_other_terms_reuse_the_assignments_and_the_same_terms_need_none(monkeypatch):
    solves, solve = [], Assigner.solve_all
    monkeypatch.setattr(
        Assigner, "solve_all", lambda *a, **k: solves.extend(a[1]) or solve(*a, **k)
    )

    def count(data):
        solves.clear()
        return solve_study(data, TIGHT), len(solves)

    data = random_study(7, assets=6, scenarios=20)
    other = replace(data, budget=0.9 * data.budget, risk=risk.CVaR(alpha=0.8))
    first, _ = count(data)
    (warm, reused), (cold, fresh) = count(other), count(forgetful(other))
    assert warm.objective == pytest.approx(cold.objective, rel=1e-6)
    assert reused < 0.9 * fresh  # lifted cuts are made afresh
    again, needed = count(data)
    assert (again.objective, needed) == (first.objective, 0)


def test_a_search_is_not_reused_for_a_measure_that_only_looks_the_same():
    class Indifferent(risk.CVaR):
        def minorant(self, costs, probabilities, floors=None):
            return probabilities, 0.0

    data = random_study(1)
    solve_study(data, TIGHT)
    own = replace(data, risk=Indifferent(alpha=data.risk.alpha, weight=data.risk.weight))
    assert_solves(own)


def test_memory_is_not_reused_for_another_price_of_unmet_trips():
    data = random_study(1)
    solve_study(data, TIGHT)
    cheaper = replace(data, unmet_demand_time=3.0)
    assert_solves(cheaper)


def test_pricing_leaves_unknown_what_there_was_no_time_for():
    data = random_study(0)
    assert np.isnan(price_plan(data, np.zeros(3, int), clock=Clock(0)).costs).all()
    assert price_plan(data, np.zeros(3, int)).costs == pytest.approx(next(every_plan(data))[1])


@pytest.mark.parametrize("route", [{"recourse": "conic"}, {"method": "extensive"}])
def test_cones_refuse_user_routing(route):
    with pytest.raises(InputError, match="system optimum only"):
        solve_study(replace(random_study(0), routing="user"), TIGHT, **route)


def reference_study(name):
    folder = shared_path(f"studies/{name}")
    return read_study(folder), json.loads((folder / "reference.json").read_text(encoding="utf-8"))


def assert_reproduces(data, expected, **route):
    solution = solve_study(data, Settings(), **route)
    assert solution.status == expected.get("status", "optimal")
    if "plan" in expected:
        options = data.starts[:-1] + choices_of(data, solution.point)
        plan = {a: data.strategies[o] for a, o in zip(data.assets, options, strict=True)}
        assert plan == expected["plan"]
        assert solution.objective == pytest.approx(expected["objective"], rel=1e-6)
        assert solution.lower_bound <= expected["objective"] + 1e-6


@pytest.mark.parametrize("name", ["braess-2x2x3", "sioux-4x3x5", "sioux-6x5x20"])
def test_reference_studies_and_their_variations(name):
    data, reference = reference_study(name)
    assert_reproduces(data, reference["system_optimum"])
    assert_reproduces(replace(data, routing="user"), reference["user_equilibrium"])
    for variation in reference.get("variations", ()):
        change = dict(variation["change"])
        terms = change.pop("costs", {}) | change
        assert_reproduces(revise_study(forgetful(data), **terms), variation)


@pytest.mark.parametrize(
    ("name", "route"),
    [
        ("braess-2x2x3", {"recourse": "conic"}),
        ("braess-2x2x3", {"method": "extensive"}),
        ("sioux-4x3x5", {"recourse": "conic"}),
    ],
)
def test_reference_studies_through_the_cones(name, route):
    data, reference = reference_study(name)
    assert_reproduces(data, reference["system_optimum"], **route)


@pytest.mark.parametrize("seed", range(48))
def test_whole_numbers_that_tie_with_a_target_or_a_ceiling(seed):
    data = with_ties(random_study(seed, assets=4, scenarios=5), seed)
    rng, plans = np.random.default_rng(seed), list(every_plan(data))
    options, costs = plans[rng.integers(len(plans))]
    cost, investment = round(rng.choice(costs)), data.strategy_cost[options].sum()
    terms = [
        {"risk": risk.ExcessProbability(target=cost + investment, weight=1000)},
        {"reliability": (cost, 0.5)},
        {"risk": risk.VaR(alpha=0.6), "investment_weight": 0.0},
        {"risk": risk.VaR(alpha=0.6), "reliability": (cost, 0.4)},
        {"risk": risk.ExcessProbability(target=cost, weight=50), "reliability": (cost, 0.3)},
        {"routing": "user", "investment_weight": 0.0},
    ]
    assert_solves(replace(data, **terms[seed % 6]))


def test_a_cache_serves_no_other_assets_and_no_other_probabilities():
    data = replace(random_study(3, assets=4), risk=risk.WorstCase())
    rare = np.array([1e-14, 0.5, 0.25, 0.25])
    assert_solves(replace(data, probabilities=rare))
    assert_solves(replace(data, probabilities=rare * (rare > 1e-9)))
    assert_solves(replace(data, asset_links=(*data.asset_links[1:], data.asset_links[0])))
    assert_solves(replace(data, asset_links=tuple(links[:1] for links in data.asset_links)))


def test_a_stalled_equilibrium_loses_neither_the_plan_nor_the_bound(monkeypatch, caplog):
    data, seen, solve = (
        replace(random_study(7, assets=6, scenarios=8), routing="user"),
        [],
        Assigner.solve_all,
    )
    best = optimum(data)

    def stalling(self, *arguments, **options):
        found = solve(self, *arguments, **options)
        stalls = self.routing == "user" and seen and seen[-1].objective
        return replace(found, converged=found.gaps < 0, gaps=found.gaps + 1e-6) if stalls else found

    monkeypatch.setattr(Assigner, "solve_all", stalling)
    solution = solve_study(data, Settings(progress=seen.append), workers=1)
    assert solution.status == "stalled"
    assert solution.lower_bound <= best < solution.objective
    assert "stalled at a relative gap" in caplog.text


def test_the_warm_up_loads_every_kernel_that_a_solve_needs():
    script = """
from dataclasses import replace
import gc
from conicrisk import risk
from conicrisk.protection._warm_up import load_search
from conicrisk.protection._solve import solve_study
from conicrisk.search import Settings
from tests.protection.random_studies import random_study, with_recovery

def loaded():
    kernels = [each for each in gc.get_objects() if type(each).__name__ == "CPUDispatcher"]
    return {(each.py_func.__name__, types) for each in kernels for types in each.signatures}

load_search()
before, data = loaded(), random_study(7, assets=6, scenarios=12)
for terms in ({}, {"routing": "user"}, {"reliability": (200.0, 0.5), "risk": risk.VaR(alpha=0.5)},
              {"risk": risk.ExcessProbability(target=200), "overrun": ((0.5, 1),)}):
    solve_study(with_recovery(replace(data, **terms), 1), Settings(), workers=2)
    solve_study(replace(data, **terms), Settings(), workers=2)
assert loaded() == before, loaded() - before
"""
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)


def test_shares_that_sum_past_one_by_rounding_close_no_link():
    data = two_roads(ratios=[0, 0.5, 1, 1], b=0)
    point = np.array([0, 0.33, 0.56, 0.11])
    cuts = AssignmentRecourse(data, Local(1)).separate(point, np.arange(1), 1e-9, Clock()).cuts
    assert cuts[0] == pytest.approx([45, 5, 5, 5])


@pytest.mark.parametrize("unmet_time", [1e9, 1e15])
def test_a_cut_from_a_vast_cost_stays_below_a_small_one(unmet_time):
    data = replace(two_roads(ratios=[0, 1], times=[1.7]), unmet_demand_time=unmet_time)
    recourse, plans = AssignmentRecourse(data, Local(1)), np.eye(2)
    least = recourse.solve(plans[1], np.arange(1), 1e-12, Clock()).costs[0]
    for method in (recourse.solve, recourse.separate):
        assert method(plans[0], np.arange(1), 1e-12, Clock()).cuts[0, 1] <= least
