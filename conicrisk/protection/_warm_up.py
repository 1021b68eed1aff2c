"""Loading the compiled kernels before a clock starts, by solving something tiny.

Loading them, or on a first run compiling them, is start-up. It should neither use up a time limit
nor be reported as the time of a solve.
"""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from conicrisk._clock import Clock
from conicrisk.formats import read_network
from conicrisk.study import NetworkData


@cache
def _two_roads() -> NetworkData:
    road = {"from_node": 1, "to_node": 2, "capacity": 1, "b": 1, "power": 4}
    links = [{"link_id": k, "free_flow_time": k, **road} for k in (1, 2)]
    return read_network(links, {(1, 2): 3})


@cache
def load_assignment() -> None:
    from conicrisk.traffic import Assigner

    network = _two_roads()
    Assigner(network.roads, network.demand, "user").solve(gap=1e-3, skims=True)


@cache
def load_search() -> None:
    """Raises KeyboardInterrupt on Ctrl-C."""
    from conicrisk.formats import build_study
    from conicrisk.protection._solve import solve_study
    from conicrisk.risk import CVaR, VaR
    from conicrisk.roads import AssignmentRecourse
    from conicrisk.search import Settings, load_enumeration
    from conicrisk.workers import Local

    # The budget buys one and a half retrofits, so that the search has to branch.
    tables = (
        {"asset": [1, 2], "link_id": [1, 2]},
        {"asset": [1, 1, 2, 2], "strategy": ["none", "brace"] * 2, "cost": [0, 2, 0, 2]},
        {"scenario": ["calm", "quake"], "probability": [0.5, 0.5]},
        [
            {"scenario": "quake", "asset": k, "strategy": "none", "capacity_ratio": 0}
            for k in (1, 2)
        ],
    )
    terms: dict[str, Any] = {"budget": 3, "value_of_time": 1, "unmet_demand_time": 50}
    data = build_study(_two_roads(), *tables, **terms)
    # VaR has kernels of its own. Conic cuts and checkpoints use no others.
    for risk in (CVaR(alpha=0.5), VaR(alpha=0.6)):
        if solve_study(replace(data, risk=risk), Settings(), workers=2).status == "interrupted":
            raise KeyboardInterrupt
    load_enumeration()
    # So small a search needs no lifted cuts, nor any for periods.
    steps = [row | {"until": row["asset"]} for row in tables[-1]]
    data = build_study(_two_roads(), *tables[:-1], steps, recovery={"horizon": 3}, **terms)
    recourse = AssignmentRecourse(data, Local(1))
    for _ in range(2):
        recourse.separate(np.full(4, 0.5), np.arange(2), 1e-3, Clock())
