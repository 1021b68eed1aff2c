"""Price bounds hold at every vector of ratios, and are as strong as they are said to be."""

import itertools

import numpy as np
import pytest

from conicrisk._clock import Clock
from conicrisk.traffic import Assigner, PriceBound
from tests.traffic.cases import bound_at, network, random_case, times

pytestmark = pytest.mark.usefixtures("either_way")


@pytest.mark.parametrize("extreme", [False, True])
@pytest.mark.parametrize("gap", [np.inf, 1e-2, 1e-10])
def test_a_bound_holds_at_other_ratios(gap, extreme):
    for seed in range(80):
        roads, demand, unmet_time, ratios = random_case(seed, extreme)
        assigner = Assigner(roads, demand, "system", unmet_time)
        costs = [assigner.solve(ratio, gap=1e-10).total_cost for ratio in ratios]
        for solved in ratios:
            result = assigner.solve(solved, gap=gap)
            bound = result.bound
            assert (bound.slopes <= 0).all()
            proven = result.total_cost * (1 - result.gap)
            slack = 1e-12 * max(bound.constant, result.total_cost)
            assert bound_at(bound, roads, solved) == pytest.approx(proven, abs=slack)
            for ratio, cost in zip(ratios, costs, strict=True):
                assert bound_at(bound, roads, ratio) <= cost + 1e-12 * bound.constant, seed


def test_a_bound_holds_whichever_closed_links_reopen():
    for seed in range(60):
        roads, demand, unmet_time, _ = random_case(seed, most_nodes=7)
        assigner, ratio = Assigner(roads, demand, "system", unmet_time), np.ones(roads.link_count)
        busiest = np.argsort(-assigner.solve(gap=1e-3).flows)[:4]
        ratio[busiest] = 0
        bound = assigner.solve(ratio, gap=1e-10).bound
        for size, reopened in itertools.product([1, 1e4], itertools.product([0, 1], repeat=4)):
            ratio[busiest] = size * np.array(reopened[: len(busiest)])
            cost = assigner.solve(ratio, gap=1e-10).total_cost
            assert bound_at(bound, roads, ratio) <= cost + 1e-12 * bound.constant, seed


def test_any_prices_give_a_bound_and_marginal_costs_the_best():
    random = np.random.default_rng(0)
    for seed in range(60):
        roads, demand, unmet_time, ratios = random_case(seed)
        assigner = Assigner(roads, demand, "system", unmet_time)
        results = [assigner.solve(ratio, gap=1e-11) for ratio in ratios]
        time = times(roads, ratios[0], results[0].flows)
        marginal = time + roads.power * (time - roads.empty_time)
        best = bound_at(assigner.price_bound(marginal, ratios[0]), roads, ratios[0])
        assert best == pytest.approx(results[0].total_cost, rel=1e-7)
        rough = assigner.price_bound(random.uniform(-2, 12, roads.link_count), ratios[0])
        for ratio, result in zip(ratios, results, strict=True):
            assert bound_at(rough, roads, ratio) <= result.total_cost + 1e-12 * rough.constant


def test_a_closed_link_is_priced_by_what_trips_would_pay():
    """Only the bridge leads to node 1, yet it is worth 10 - 3 to a trip, not the unmet time."""
    roads, demand = network([(0, 1, 1, 1, 1), (1, 2, 3, 0, 0), (0, 2, 10, 0, 0)], {(0, 2): 5})
    bound = Assigner(roads, demand, "system", 1000.0).solve([0, 1, 1], gap=1e-9).bound
    assert bound.constant == 50
    assert bound.slopes == pytest.approx([-((7 - 1) ** 2) / 4, 0, 0])


def test_a_closed_linear_link_is_worth_exactly_what_it_saves():
    links = [(0, 1, 1, 0, 0), (1, 2, 3, 0, 0), (0, 2, 10, 0, 0), (0, 3, 2, 0, 0)]
    assigner = Assigner(*network(links, {(0, 2): 5, (0, 3): 100}), "system", 1000.0)
    assert assigner.solve([0, 1, 1, 1], gap=1e-9).bound.slopes == pytest.approx([-30, 0, 0, 0])


def test_a_bound_holds_when_closed_links_are_not_priced():
    for seed in range(60):
        roads, demand, unmet_time, (solved, *others) = random_case(seed)
        assigner = Assigner(roads, demand, "system", unmet_time)
        bound = assigner.solve(solved, gap=1e-6, price_closed=False).bound
        for ratio in others:
            cost = assigner.solve(ratio, gap=1e-10).total_cost
            assert bound_at(bound, roads, ratio) <= cost + 1e-12 * bound.constant, seed


@pytest.mark.parametrize("extreme", [False, True])
def test_a_lifted_bound_holds_at_every_mix_of_levels(extreme):
    gains = 0
    for seed in range(80):
        roads, demand, unmet_time, (ratio, *_) = random_case(seed, extreme, [8, 40][seed % 2])
        assigner, random = (
            Assigner(roads, demand, "system", unmet_time),
            np.random.default_rng(seed),
        )
        solved = assigner.solve_all(ratio[None], 1e-9, [None], Clock(), price_closed=seed % 3 > 0)
        links = np.argsort(-solved.flows[0] - random.random(len(ratio)) - 3 * (ratio == 0))[:3]
        levels = np.where(roads.congestible[links, None], [0, 0.3, 1], [0, 1, 1])
        lifted = assigner.lift(solved, links[None], 3, levels[None], 10**9)
        plain = PriceBound(solved.constants[0], solved.slopes[0])
        rest = PriceBound(lifted.constants[0], lifted.slopes[0])
        for choice in itertools.product(range(3), repeat=3):
            ratio[links] = levels[range(3), choice]
            value = bound_at(rest, roads, ratio) + lifted.terms[0, range(3), choice].sum()
            cost = assigner.solve(ratio, gap=1e-9, start=solved.starts[0]).total_cost
            assert value <= cost + 1e-11 * rest.constant, seed
            gains += value > bound_at(plain, roads, ratio) + 1e-3 * cost
    assert gains > 500


@pytest.mark.parametrize("routing", ["user", "system"])
def test_a_rough_solve_gives_its_prices_skims_and_a_bound_on_its_objective(routing):
    for seed in range(60):
        roads, demand, unmet_time, (ratio, *_) = random_case(seed)
        assigner = Assigner(roads, demand, routing, unmet_time)
        rough, exact = (assigner.solve(ratio, gap=gap, skims=True) for gap in (0.1, 1e-11))
        assert rough.objective_bound <= exact.objective * (1 + 1e-12)
        assert exact.objective_bound == pytest.approx(exact.objective, rel=1e-9)
        time = times(roads, ratio, rough.flows)
        prices = time + (routing == "system") * roads.power * (time - roads.empty_time)
        assert rough.prices == pytest.approx(np.where(ratio > 0, prices, np.inf))
        assert rough.skims.unmet.sum() == pytest.approx(rough.unmet)
        spent = np.nansum(exact.skims.time * (demand.trips - exact.skims.unmet))
        assert spent == pytest.approx(exact.flows @ times(roads, ratio, exact.flows))


@pytest.mark.parametrize("routing", ["user", "system"])
def test_a_rough_solve_bounds_the_exact_total_cost_from_below(routing):
    gaps = np.array([0.3, 1e-2, 1e-4, 1e-12])
    for seed in range(200):
        roads, demand, unmet_time, (ratio, *_) = random_case(seed, seed % 4 == 0)
        assigner, ratios = Assigner(roads, demand, routing, unmet_time), np.tile(ratio, (4, 1))
        solved = assigner.solve_all(ratios, gaps, [None] * 4, Clock(), price_closed=False)
        assert (solved.least_costs <= solved.total_costs[-1] * (1 + 1e-9)).all(), seed
        assert solved.least_costs[-1] == pytest.approx(solved.total_costs[-1], rel=1e-5), seed
