"""Small random studies with every awkward feature, and their answers by enumeration."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np

import conicrisk as cr
from conicrisk import risk
from conicrisk.protection._solve import solve_study
from conicrisk.search import Audit, Settings
from conicrisk.study import Damage, Limit, NetworkData, Steps, StudyData
from conicrisk.study._cache import Cache
from conicrisk.traffic._assigner import Assigner
from conicrisk.traffic._roads import Demand, Roads


def random_study(seed, *, assets=3, scenarios=4, nodes=6):
    """Closures, disconnection, bridges in series, parallel and uncongested links."""
    rng = np.random.default_rng(seed)
    ring = np.arange(nodes)
    extra = rng.integers(0, nodes, nodes + 2)
    tail = np.concatenate([ring, extra])
    head = np.concatenate([ring + 1, extra + rng.integers(1, nodes, len(extra))]) % nodes
    links = len(tail)
    roads = Roads(
        tail,
        head,
        capacity=rng.uniform(2, 8, links),
        free_flow_time=rng.uniform(1, 4, links) * (rng.random(links) > 0.1),
        b=rng.choice([0, 0.15, 0.5, 1], links),
        power=rng.choice([0, 1, 2, 2.5, 4, 4], links),
        fixed_time=rng.choice([0, 0, 0.5], links),
        passable=ring >= seed % 2,
    )
    origin, destination = np.nonzero(
        (rng.random((nodes, nodes)) < 0.3) | (ring[:, None] == ring - 2)
    )
    demand = Demand(origin.copy(), destination.copy(), rng.uniform(0.5, 3, len(origin)))
    asset_links = [rng.choice(links, 2, replace=False) for _ in range(assets)]
    asset_links[-1] = np.union1d(asset_links[-1], asset_links[0][:1])
    sizes = rng.integers(2, 4, assets)
    starts = np.cumsum([0, *sizes])
    rank = np.concatenate([np.arange(size) for size in sizes])
    state = np.repeat(rng.integers(0, 4, (scenarios, assets)), sizes, axis=1) + rank
    state -= rng.random(state.shape) < 0.15  # a costlier strategy is not always better
    ratios = np.array([0, 0, 0.3, 0.7, 1, 1, 1.2])[state + 1]
    return StudyData(
        name=f"random-{seed}",
        network=NetworkData(roads, demand, _labels("n", nodes), _labels("l", links), None, False),
        routing="system",
        assets=_labels("a", assets),
        asset_links=tuple(asset_links),
        starts=starts,
        strategies=tuple(f"s{number}" for number in rank),
        strategy_cost=rank * rng.uniform(4, 12, len(rank)).round(1),
        scenarios=_labels("q", scenarios),
        probabilities=rng.dirichlet(np.ones(scenarios)),
        damage=Damage.lasting(ratios, np.maximum(1 - ratios, 0) * rng.uniform(0, 10, ratios.shape)),
        budget=8.0 * assets,
        value_of_time=0.7,
        unmet_demand_time=float(rng.choice([12, 60])),
        risk=risk.CVaR(alpha=0.6, weight=1.5),
    )


def with_recovery(data, seed, *, days=(2.5, 4, 7, 10, 15, np.inf)):
    """Up to three steps for each damaged option, unsorted, and some past the horizon of 10."""
    rng, first = np.random.default_rng(seed), data.damage
    rows = []
    for scenario, option, ratio in zip(first.scenario, first.option, first.ratio, strict=True):
        ends = np.sort(rng.choice(days, rng.integers(1, 4), replace=False))
        ratios = [ratio, *rng.choice([0, 0.3, 0.7, 1], 2)]
        rows += [(scenario, option, *step) for step in zip(ends, ratios, strict=False)]
    scenario, option, until, ratio = rng.permutation(np.reshape(rows, (-1, 4))).T
    steps = Steps(scenario.astype(int), option.astype(int), until, ratio)
    return replace(data, damage=Damage(first.repair_cost, steps, 10.0), value_of_time=0.2)


def with_limits(data, seed, count=2):
    """Limits on cost or on a count, at most or at least, which may tie, bind or conflict."""
    rng, limits = np.random.default_rng(seed), []
    for number in range(count):
        matching = rng.random(len(data.strategies)) < 0.5
        amounts = matching * (data.strategy_cost if rng.random() < 0.5 else 1.0)
        end = amounts[data.starts[:-1] + rng.integers(np.diff(data.starts))].sum()
        ends = [(-np.inf, end), (end, np.inf), (end, end)][rng.choice(3, p=[0.5, 0.4, 0.1])]
        limits.append(Limit(f"rule {number}", amounts, *ends, {}, "cost"))
    return replace(data, limits=tuple(limits), investment_weight=float(rng.choice([0, 0.4, 1, 2])))


def _labels(prefix, count):
    return tuple(f"{prefix}{number}" for number in range(count))


def scaled(damage, *, capacity_ratio=1.0, repair_cost=1.0):
    steps = damage.given._replace(ratio=damage.given.ratio * capacity_ratio)
    return replace(damage, given=steps, repair_cost=damage.repair_cost * repair_cost)


def forgetful(data):
    """The same study with an empty cache, so that nothing solved before is reused."""
    return replace(data, cache=Cache())


def every_plan(data):
    """The options of each plan, and its scenario costs from cold assignments."""
    roads, demand = data.network.roads, data.network.demand
    assigner = Assigner(roads, demand, data.routing, data.unmet_demand_time)

    @cache
    def travel(asset_ratios):
        ratios = np.full(roads.link_count, np.inf)
        for links, ratio in zip(data.asset_links, asset_ratios, strict=True):
            ratios[links] = np.minimum(ratios[links], ratio)
        return assigner.solve(np.where(np.isinf(ratios), 1, ratios), gap=1e-12).total_cost

    steps, horizon = {}, data.damage.horizon
    for scenario, option, until, ratio in sorted(zip(*data.damage.given, strict=True)):
        steps.setdefault((scenario, option), []).append((until, ratio))

    def ratio_on(day, scenario, option):
        return next((r for until, r in steps.get((scenario, option), ()) if day < until), 1.0)

    def time_in(scenario, options):
        if horizon is None:
            return travel(tuple(ratio_on(0, scenario, option) for option in options))
        own = [until for option in options for until, _ in steps.get((scenario, option), ())]
        return sum(
            (end - day) * travel(tuple(ratio_on(day, scenario, option) for option in options))
            - (end - day) * travel((1.0,) * len(options))
            for day, end in itertools.pairwise(np.unique(np.clip([0, *own, horizon], 0, horizon)))
        )

    for options in all_options(data):
        times = np.array([time_in(scenario, options) for scenario in range(len(data.scenarios))])
        yield options, data.value_of_time * times + data.damage.repair_cost[:, options].sum(axis=1)


def all_options(data):
    return map(list, itertools.product(*map(range, data.starts[:-1], data.starts[1:])))


def is_affordable(data, options):
    shares = sorted((share for share, count in data.overrun for _ in range(count)), reverse=True)
    spending = np.sort(data.strategy_cost[options])[::-1]
    overruns = sum(share * cost for share, cost in zip(shares, spending, strict=False))
    return spending.sum() + overruns <= data.budget * (1 + 1e-12)


def keeps(limit, options):
    return limit.at_least - 1e-9 <= limit.amounts[options].sum() <= limit.at_most + 1e-9


def optimum(data, plans=None):
    """The least objective of a plan that the study allows, or inf. `plans` are `every_plan`'s."""
    return best_plan(data, plans)[0]


def best_plan(data, plans=None):
    """That objective, the plan's point and its costs."""
    best, chances = (np.inf, None, None), data.probabilities
    ceiling, probability = data.reliability or (np.inf, 0)
    for options, costs in plans or every_plan(data):
        if not (is_affordable(data, options) and all(keeps(k, options) for k in data.limits)):
            continue
        if chances[costs <= ceiling * (1 + 1e-9)].sum() >= probability - 1e-9:
            total = data.investment_weight * data.strategy_cost[options].sum() + costs
            value = chances @ total + data.risk.weight * data.risk.value(total, chances)
            if value < best[0]:
                best = value, np.isin(np.arange(len(data.strategies)), options) * 1.0, costs
    return best


def assert_solves(data, **route):
    """The search finds the optimum, and no cut, fixing or pruned node on the way excludes it."""
    best, point, costs = best_plan(data)
    audit = None if point is None else Audit(point, costs, 1e-8)
    assert_proven(solve_study(data, Settings(gap=1e-6), audit=audit, **route), best)


def with_ties(data, seed):
    """Whole numbers on roads that never congest, so that plans, targets and ceilings tie."""
    rng, roads, demand = np.random.default_rng(seed), data.network.roads, data.network.demand
    roads = replace(
        roads, b=0 * roads.b, free_flow_time=roads.free_flow_time.round(), fixed_time=0 * roads.b
    )
    return replace(
        data,
        network=replace(
            data.network, roads=roads, demand=replace(demand, trips=np.ceil(demand.trips))
        ),
        strategy_cost=(data.strategy_cost / 4).round() * 4,
        damage=replace(data.damage, repair_cost=data.damage.repair_cost.round() * rng.integers(2)),
        value_of_time=1.0,
    )


def assert_proven(solution, best):
    if best == np.inf:
        assert solution.status == "infeasible"
        return
    assert solution.status == "optimal"
    assert -1e-7 * abs(best) <= solution.objective - best <= 2e-6 * abs(best)
    bounds = [step.lower_bound for step in solution.history if step.lower_bound is not None]
    assert all(bound <= best + 1e-9 * abs(best) for bound in bounds)


def two_roads(ratios, times=(1, 9), b=0.15):
    """Five trips on parallel links. Each strategy leaves the first link one of the `ratios`."""
    road = {"from_node": 1, "to_node": 2, "capacity": 1e6, "b": b}
    links = [{"link_id": k, "free_flow_time": time, **road} for k, time in enumerate(times)]
    options = [{"asset": "bridge", "strategy": f"s{k}"} for k in range(len(ratios))]
    return cr.Study(
        network=cr.Network(links, {(1, 2): 5}),
        assets={"asset": ["bridge"], "link_id": [0]},
        strategies=[option | {"cost": k} for k, option in enumerate(options)],
        scenarios={"scenario": ["quake"], "probability": [1]},
        damage=[
            option | {"scenario": "quake", "capacity_ratio": ratio}
            for option, ratio in zip(options, ratios, strict=True)
        ],
        budget=5,
        value_of_time=1,
        unmet_demand_time=100,
    )._data
