"""Assignments against closed forms, a convex solver, published equilibria and each other."""

import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.networks import city
from conicrisk import InputError, Study
from conicrisk._clock import Clock, OutOfTimeError
from conicrisk.formats._network import read_network
from conicrisk.traffic import _assigner
from conicrisk.traffic._assigner import Assigner
from conicrisk.traffic._paths import unreachable
from tests.shared import SHARED, shared_path
from tests.traffic.cases import (
    bound_at,
    check_flows,
    convex_optimum,
    network,
    random_case,
    rescaled,
)

ROUTINGS = pytest.mark.parametrize("routing", ["user", "system"])
_REFERENCE = SHARED / "networks" / "reference.json"
PUBLISHED = json.loads(_REFERENCE.read_text(encoding="utf-8")) if _REFERENCE.exists() else {"": {}}


def test_braess_is_worse_for_its_shortcut():
    steep, slow = (1e-8, 1e9, 1), (50, 0.02, 1)
    links = [(0, 1, *steep), (1, 3, *slow), (0, 2, *slow), (2, 3, *steep), (1, 2, 10, 0.1, 1)]
    braess = network(links, {(0, 3): 6})
    user = Assigner(*braess, "user")
    assert user.solve(gap=1e-12).flows == pytest.approx([4, 2, 2, 4, 2])
    assert user.solve(gap=1e-12).total_cost == pytest.approx(6 * 92)
    assert user.solve([1, 1, 1, 1, 0], gap=1e-12).total_cost == pytest.approx(6 * 83)
    assert Assigner(*braess, "system").solve(gap=1e-12).flows == pytest.approx([3, 3, 3, 3, 0])


@ROUTINGS
@pytest.mark.parametrize("power", [0.1, 0.5, 1, 2.5, 4, 17])
@pytest.mark.parametrize("ratio", [1e-12, 1e-3, 1, 3])
def test_pigou(routing, power, ratio):
    """Beside a link that takes 2, one that takes 1 + (v / ratio) ** power."""
    pigou = network([(0, 1, 1, 1, power), (0, 1, 2, 0, 0)], {(0, 1): 5})
    result = Assigner(*pigou, routing).solve([ratio, 1], gap=1e-13)
    flow = ratio * (1 if routing == "user" else (power + 1) ** (-1 / power))
    assert result.converged
    assert result.total_cost == pytest.approx(10 - flow * (1 - (flow / ratio) ** power), rel=1e-11)
    assert result.flows == pytest.approx([flow, 5 - flow], abs=1e-9)


@pytest.mark.parametrize(("routing", "made"), [("user", 4), ("system", 2)])
def test_trips_are_dropped_once_they_cost_the_unmet_time(routing, made):
    result = Assigner(*network([(0, 1, 1, 1, 1)], {(0, 1): 10}), routing, 5.0).solve(gap=1e-12)
    assert (result.flows[0], result.unmet) == pytest.approx((made, 10 - made))
    assert result.total_cost == pytest.approx(made * (1 + made) + 5 * (10 - made))


def test_stranded_trips_cost_nothing_and_return_with_their_road():
    assigner = Assigner(
        *network([(0, 1, 2, 0, 0), (1, 2, 3, 0, 0)], {(0, 1): 1, (0, 2): 4}), "user"
    )
    cut = assigner.solve([1, 0], gap=1e-9, start=assigner.solve(gap=1e-9).start)
    assert (cut.unmet, cut.total_cost, cut.converged) == (4, 2, True)
    mended = assigner.solve(gap=1e-9, start=cut.start)
    assert (mended.unmet, mended.total_cost) == (0, 22)


def test_trips_do_not_pass_through_a_zone():
    links = [(0, 1, 1, 0, 0), (1, 2, 1, 0, 0), (0, 2, 9, 0, 0)]
    zoned = network(links, {(0, 1): 1, (0, 2): 2, (1, 1): 50, (1, 2): 4}, impassable=[0, 1])
    assert Assigner(*zoned, "user").solve(gap=1e-9).flows.tolist() == [1, 4, 2]


@ROUTINGS
@pytest.mark.parametrize(
    ("links", "trips", "unmet_time", "unmet"),
    [
        ([(0, 1, 1, 1, 4)], {(0, 1): 3}, 0.0, 3),
        ([(0, 1, 1, 1, 4)], {(0, 0): 3}, 9.0, 0),
        ([(0, 1, 1, 1, 4)], {}, 9.0, 0),
        ([], {(0, 1): 3}, math.inf, 3),
        ([(0, 1, 0, 1, 4), (1, 0, 0, 1, 4), (1, 2, 0, 0, 0)], {(0, 2): 3}, 9.0, 0),
    ],
)
def test_a_cost_of_zero(routing, links, trips, unmet_time, unmet):
    assigner = Assigner(*network(links, trips), routing, unmet_time)
    result = assigner.solve(gap=1e-9, start=assigner.solve(gap=1e-9).start)
    assert (result.total_cost, result.gap, result.unmet, result.converged) == (0, 0, unmet, True)


@ROUTINGS
@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_a_convex_solver(routing, seed, either_way):
    roads, demand, unmet_time, ratios = random_case(seed, most_nodes=9)
    unmet_time = min(unmet_time, 100.0)
    result = Assigner(roads, demand, routing, unmet_time).solve(ratios[0], gap=1e-11)
    expected = convex_optimum(roads, demand, unmet_time, ratios[0], routing)
    assert result.objective == pytest.approx(expected, rel=1e-5, abs=1e-6)


@ROUTINGS
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_objectives(routing, name):
    folder, reference = shared_path(f"networks/{name}"), PUBLISHED[name]
    weights = {key: value for key, value in reference.items() if key.endswith("_weight")}
    files = (next(folder.glob(f"*_{kind}.tntp")) for kind in ("net", "trips"))
    data = read_network(*files, **weights)
    result = Assigner(data.roads, data.demand, routing).solve(gap=1e-10)
    assert result.converged
    assert result.objective == pytest.approx(reference[f"{routing}_objective"], rel=1e-8)
    check_flows(data.roads, data.demand, math.inf, np.ones(data.roads.link_count), result)


@ROUTINGS
@pytest.mark.parametrize("extreme", [False, True])
def test_warm_equals_cold(routing, extreme, either_way):
    for seed in range(120):
        roads, demand, unmet_time, ratios = random_case(seed, extreme)
        unmet_time = math.inf if seed % 3 == 0 and not extreme else unmet_time
        assigner, start = Assigner(roads, demand, routing, unmet_time), None
        for ratio in ratios:
            cold = assigner.solve(ratio, gap=1e-10)
            warm = assigner.solve(ratio, gap=1e-10, start=start)
            assert max(cold.gap, warm.gap) <= 1e-10, seed
            assert warm.objective == pytest.approx(cold.objective, rel=1e-8), seed
            check_flows(roads, demand, unmet_time, ratio, warm)
            start = assigner.solve(ratio, gap=0.1, start=warm.start if seed % 2 else None).start


@ROUTINGS
def test_a_bottleneck_goes_to_the_trips_that_gain_most(routing):
    """All of a tiny bridge's capacity must pass from the far destination to the near one."""
    links = [(0, 1, 1, 1, 17), (1, 2, 1, 0, 0), (1, 3, 5, 0, 0), (0, 2, 2, 0, 0)]
    assigner = Assigner(*network(links, {(0, 2): 1, (0, 3): 1}), routing, 100.0)
    start = assigner.solve([1e-6, 1, 1, 1], gap=1e-10).start
    result = assigner.solve([1e-6, 1, 1, 0], gap=1e-10, start=start)
    flow = 1e-6 * (98 / (1 if routing == "user" else 18)) ** (1 / 17)
    assert result.flows == pytest.approx([flow, flow, 0, 0], rel=1e-4, abs=1e-10)


@ROUTINGS
@pytest.mark.parametrize(
    "seed", [7, 15, 78, 153, 177, 278, 396, 398, 534, 543, 603, 874, 1031, 2562]
)
def test_links_of_almost_no_capacity_do_not_stall_it(routing, seed):
    """These need a secant slope in the Newton step, or one of the remedies for a stall."""
    roads, demand, unmet_time, ratios = random_case(seed, True, [6, 16, 40][seed // 3 % 3])
    assigner, start = Assigner(roads, demand, routing, unmet_time), None
    for ratio in ratios:
        assert assigner.solve(ratio, gap=1e-10).converged
        warm = assigner.solve(ratio, gap=1e-10, start=start)
        assert warm.converged
        start = warm.start


def test_a_damaged_sioux_falls_reaches_its_equilibrium():
    data = Study.read(shared_path("studies/sioux-16x4x200"))._data
    levels = [1, 1, 1, 0.75, 1, 1, 1, 1, 0.75, 0.75, 1, 0.25, 0, 0.25, 0.25, 0.5]
    roads, demand = data.network.roads, data.network.demand
    ratio = np.ones(roads.link_count)
    for links, level in zip(sorted(data.asset_links, key=min), levels, strict=True):
        ratio[links] = level
    result = Assigner(roads, demand, "user", data.unmet_demand_time).solve(ratio, gap=1e-10)
    assert result.converged
    check_flows(roads, demand, data.unmet_demand_time, ratio, result)


def test_a_start_holds_the_flows():
    roads, demand, *_ = city(1200, 40, load=1.0)
    assigner = Assigner(roads, demand, "system", 40.0)
    first = assigner.solve(gap=1e-11)
    again = assigner.solve(gap=1e-9, start=pickle.loads(pickle.dumps(first.start)))
    assert first.unmet > 0
    assert again.flows == pytest.approx(first.flows, rel=1e-9, abs=1e-8)
    assert again.work < first.work / 5
    assert first.start.nbytes < 40 * roads.link_count * 4  # half of the flows by origin


@ROUTINGS
@pytest.mark.parametrize(("flow", "time"), [(1e-6, 1), (1e6, 1), (1, 1e-6), (1, 1e6), (1e6, 1e-6)])
def test_units_do_not_matter(routing, flow, time):
    for seed in range(20):
        roads, demand, unmet_time, (ratio, *_) = random_case(seed)
        plain = Assigner(roads, demand, routing, unmet_time).solve(ratio, gap=1e-11)
        scaled = Assigner(*rescaled(roads, demand, flow, time), routing, time * unmet_time)
        result = scaled.solve(ratio, gap=1e-11)
        assert result.converged
        assert result.objective / (flow * time) == pytest.approx(plain.objective, rel=1e-9)


@ROUTINGS
@pytest.mark.parametrize("gap", [0.0, 1e-30])
def test_an_unreachable_gap_ends_in_a_stall(routing, gap):
    roads, demand, *_ = city(600, 20)
    result = Assigner(roads, demand, routing).solve(gap=gap)
    assert not result.converged
    assert result.gap < 1e-13


def test_neither_threads_nor_batches_change_anything():
    roads, demand, *_ = city(600, 20)
    assigner = Assigner(roads, demand, "system", 90.0)
    ratios = np.random.default_rng(0).choice(
        [0, 0.5, 1], (4, roads.link_count), p=[0.01, 0.1, 0.89]
    )
    starts = [None, assigner.solve(gap=1e-3).start] * 2
    batch = assigner.solve_all(ratios, np.full(4, 1e-6), starts, Clock(), price_closed=True)
    copy = pickle.loads(pickle.dumps(assigner))
    with ThreadPoolExecutor(3) as pool:
        results = pool.map(
            lambda row, start: copy.solve(row, gap=1e-6, start=start), ratios, starts
        )
    for row, result in enumerate(results):
        assert np.array_equal(result.flows, batch.flows[row])
        assert np.array_equal(result.bound.slopes, batch.slopes[row])
        assert np.array_equal(result.start.values, batch.starts[row].values)
        assert result.work == batch.work[row]


def test_a_solve_that_follows_starts_from_the_one_before():
    roads, demand, unmet_time, ratios = random_case(5)
    assigner, ratios = Assigner(roads, demand, "user", unmet_time), np.array(ratios)
    batch = assigner.solve_all(ratios, 1e-3, [None] * 4, Clock(), price_closed=True, follows=True)
    for ratio, start, flows in zip(ratios, [None, *batch.starts], batch.flows, strict=False):
        assert np.array_equal(assigner.solve(ratio, gap=1e-3, start=start).flows, flows)


class Countdown(Clock):
    """Expires at a given reading."""

    def __init__(self, readings):
        super().__init__()
        self.readings = readings

    @property
    def expired(self):
        self.readings -= 1
        return self.readings < 0


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_whenever_time_runs_out_the_answer_is_true(monkeypatch, seed, warm):
    roads, demand, unmet_time, ratios = random_case(seed)
    assigner = Assigner(roads, demand, "system", unmet_time)
    exact = [assigner.solve(ratio, gap=1e-11) for ratio in ratios]
    monkeypatch.setattr(_assigner, "_SLICE", 1)
    start, answers = exact[-1].start if warm else None, 0
    for readings in range(150):
        try:
            result = assigner.solve(ratios[0], gap=1e-11, start=start, clock=Countdown(readings))
        except OutOfTimeError:
            assert answers == 0
            continue
        answers += 1
        check_flows(roads, demand, unmet_time, ratios[0], result)
        assert result.converged == (result.gap <= 1e-11)
        for ratio, best in zip(ratios, exact, strict=True):
            assert bound_at(result.bound, roads, ratio) <= best.total_cost * (1 + 1e-10)
    assert 0 < answers < 150


def test_unreachable_trips_are_the_unmet_ones():
    for seed in range(40):
        roads, demand, *_ = random_case(seed)
        unmet = Assigner(roads, demand, "user").solve(gap=1e-3).unmet
        assert demand.trips[unreachable(roads, demand)].sum() == pytest.approx(unmet)


def test_bad_arguments_are_refused():
    roads, demand = network([(0, 1, 1, 1, 4)], {(0, 1): 3})
    assigner = Assigner(roads, demand, "system")
    for ratio in ([-1.0], [math.nan], [math.inf], [1.0, 1.0]):
        with pytest.raises(InputError, match="ratio"):
            assigner.solve(ratio, gap=1e-3)
    with pytest.raises(InputError, match="gap"):
        assigner.solve(gap=math.nan)
    with pytest.raises(InputError, match="routing"):
        Assigner(roads, demand, "social")
    with pytest.raises(InputError, match="unmet"):
        Assigner(roads, demand, "user", -1.0)
    other = Assigner(roads, replace(demand, trips=2 * demand.trips), "system")
    with pytest.raises(InputError, match="warm start"):
        other.solve(gap=1e-3, start=assigner.solve(gap=1e-3).start)
