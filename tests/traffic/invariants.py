"""What must be true of the kernels' arrays after a solve.

As a program, this checks small cases. Run so with NUMBA_DISABLE_JIT=1, the kernels are plain
Python, which checks every index.
"""

import math
import sys

import numpy as np

from conicrisk._clock import Clock
from conicrisk.traffic import Assigner, _segments
from conicrisk.traffic._lanes import LANES
from tests.traffic.cases import random_case


def check_origins(assigner, ratio, result):
    """Each origin's flows carry its own trips on open links, and links carry nothing else."""
    hierarchy, pairs, roads = assigner._problem.hierarchy, assigner._problem.pairs, len(ratio)
    _, masks, values = result.start
    has_flow = (masks[:, :, None] >> np.arange(LANES) & 1).reshape(len(masks), -1) > 0
    flows, origins = np.zeros(has_flow.shape), np.arange(len(pairs.origin_node))
    flows[has_flow] = values[: has_flow.sum()]
    made = pairs.trips[pairs.row.T].reshape(flows[roads:].shape) - flows[roads:]
    balance, slack = np.zeros((len(hierarchy.parent), flows.shape[1])), 1e-13 * pairs.trips.sum()
    signs = 1 - 2 * pairs.way.repeat(LANES)
    np.add.at(balance, hierarchy.head, signs * flows[:roads])
    np.subtract.at(balance, hierarchy.tail, signs * flows[:roads])
    balance[pairs.destination_node] -= made
    balance[pairs.origin_node, origins] += made.sum(axis=0)[origins]
    assert (flows >= 0).all()
    assert (made >= -slack).all()
    assert np.abs(balance).max() <= slack
    assert not flows[:roads][ratio == 0].any()
    np.testing.assert_allclose(flows[:roads].sum(axis=1), result.flows, rtol=1e-13)


def checked_objectives(seed):
    """Solve a case at each of its ratios in turn, by way of a warm start."""
    roads, demand, unmet_time, ratios = random_case(seed, extreme=seed % 3 == 0, most_nodes=14)
    routing, unmet_time = ["user", "system"][seed // 2 % 2], unmet_time if seed % 5 else math.inf
    assigner, start = Assigner(roads, demand, routing, unmet_time), None
    for ratio in ratios:
        result = assigner.solve(ratio, gap=1e-10, start=start, skims=True)
        assert result.converged, seed
        check_origins(assigner, ratio, result)
        start = result.start
        yield result.objective
    assigner = Assigner(roads, demand, "system", min(unmet_time, 100.0))
    solved = assigner.solve_all(ratios[0][None], 1e-3, [start], Clock(), price_closed=True)
    levels = np.array([[[0.0, 1.0]] * 3])
    assert assigner.lift(solved, np.array([[0, 1, 2]]), 3, levels, 10**9).constants >= 0


if __name__ == "__main__":
    _segments._MOST_SEGMENTS = 24  # so that room keeps running out
    print(*(value for seed in range(int(sys.argv[1])) for value in checked_objectives(seed)))
