"""The kernels' invariants, their indices, their shortest paths and their cache."""

import math
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from benchmarks.networks import city
from conicrisk._compile import _cache_key
from conicrisk.traffic import Assigner, _equilibrium, _links, _shifts
from tests.traffic.invariants import check_origins, checked_objectives


def test_every_trip_is_on_an_open_path_and_links_carry_nothing_else(either_way):
    assert all(len(list(checked_objectives(seed))) == 4 for seed in range(60))


def test_uncompiled_kernels_keep_in_bounds_and_survive_a_lack_of_room():
    command = [sys.executable, "-W", "error", "-m", "tests.traffic.invariants", "10"]
    root, environment = Path(__file__).parents[2], os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, cwd=root, env=environment, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode()
    compiled = [value for seed in range(10) for value in checked_objectives(seed)]
    assert list(map(float, done.stdout.split())) == pytest.approx(compiled, rel=1e-8)


def test_the_gap_rests_on_true_shortest_paths():
    roads, demand, *_ = city(2000, 50)
    ratio = np.random.default_rng(0).choice([0, 0.3, 1], roads.link_count, p=[0.03, 0.1, 0.87])
    assigner = Assigner(roads, demand, "user", 200.0)
    result = assigner.solve(ratio, gap=1e-2)
    check_origins(assigner, ratio, result)
    nodes = roads.node_count
    departure = np.arange(nodes) + nodes * ~roads.passable
    prices = np.full((2 * nodes, 2 * nodes), math.inf)
    np.minimum.at(prices, (departure[roads.tail], roads.head), result.prices)
    ends = np.nonzero(prices < math.inf)
    graph = csr_array((prices[ends], np.array(ends, np.int32)), shape=prices.shape)
    distance = dijkstra(graph, indices=departure[: demand.origin.max() + 1])
    least = np.minimum(distance[demand.origin, demand.destination], 200.0)
    paid = demand.trips @ (least * (demand.origin != demand.destination))
    assert paid == pytest.approx(result.total_cost * (1 - result.gap), rel=1e-12)


def test_earlier_solves_do_not_change_a_result():
    roads, demand, *_ = city(1500, 40)
    ratio = np.random.default_rng(0).choice([0, 0.5, 1], roads.link_count, p=[0.02, 0.1, 0.88])
    used = Assigner(roads, demand, "system", 90.0)
    used.solve(gap=1e-6)
    expected = used.solve(ratio, gap=1e-6)
    fresh = Assigner(roads, demand, "system", 90.0).solve(ratio, gap=1e-6)
    assert np.array_equal(fresh.flows, expected.flows)
    assert np.array_equal(fresh.bound.slopes, expected.bound.slopes)
    assert fresh.work == expected.work


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (numba.config, "BOUNDSCHECK", 2),
        (_shifts, "ROUNDING", 1e-3),
        (_links, "__file__", __file__),
    ],
)
def test_the_cache_key_holds_settings_constants_and_callees(monkeypatch, owner, name, value):
    before = _cache_key(_equilibrium.advance)
    monkeypatch.setattr(owner, name, value)
    assert _cache_key(_equilibrium.advance) != before
