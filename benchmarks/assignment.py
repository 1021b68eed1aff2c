"""One assignment, from cold: on the public networks, against AequilibraE, and at scale.

`python -m benchmarks.assignment` instead times the scenarios of the studies, from warm starts.

Each public function runs one benchmark and returns its rows. `shared` is the folder that holds
`networks/`. Times are taken after compilation, and include laying the network out.
"""

import json
import math
import os
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import in_own_process, peak_gb
from benchmarks.networks import city
from conicrisk import Study
from conicrisk.formats._network import read_network
from conicrisk.traffic._assigner import Assigner

SCENARIO_GAPS = {
    "sioux-16x4x200": 1e-6,
    "anaheim-200x4x500": 1e-5,
    "chicago-300x4x300": 1e-5,
    "bay-area-1656x2x200": 1e-4,
    "austin-500x3x200": 1e-3,
}


def from_cold(shared, names=("Anaheim", "Winnipeg", "Barcelona", "Chicago-Sketch"), repeats=3):
    """User equilibrium to 1e-10 on one thread, checked against the published objective."""
    rows = []
    for name in names:
        roads, demand, published = _public_network(shared, name)
        seconds, result = _timed(roads, demand, 1e-10, repeats)
        _require_agreement(name, result.objective, published, 1e-8)
        rows.append({"network": name, "seconds": seconds, "gap": result.gap})
    return rows


def against_aequilibrae(shared, names=("SiouxFalls", "Anaheim", "Winnipeg"), gap=1e-6, repeats=3):
    """User equilibrium on one thread, beside AequilibraE's biconjugate Frank-Wolfe."""
    rows = []
    for name in names:
        roads, demand, _ = _public_network(shared, name)
        seconds, result = _timed(roads, demand, gap, repeats)
        peer_seconds, flows, peer_gap = _aequilibrae(roads, demand, gap)
        peer_objective = _beckmann(roads, flows)
        # Each is within gap * total cost of the least, and that cost is below 3 objectives.
        _require_agreement(name, peer_objective, result.objective, 3 * max(gap, peer_gap))
        rows.append(
            {
                "network": name,
                "seconds": seconds,
                "gap": result.gap,
                "objective": result.objective,
                "peer_seconds": peer_seconds,
                "peer_gap": peer_gap,
                "peer_objective": peer_objective,
                "speedup": peer_seconds / seconds,
            }
        )
    return rows


def damaged(shared, gaps=SCENARIO_GAPS, count=20):
    """System optima with no asset protected, each from the undamaged flows: a row a study.

    `count` scenarios are taken at even steps. Closed links are priced for the bound.
    """
    rows = []
    for name, gap in gaps.items():
        data = Study.read(Path(shared) / "studies" / name)._data
        roads = data.network.roads
        assigner = Assigner(roads, data.network.demand, "system", data.unmet_demand_time)
        start, seconds = assigner.solve(gap=gap).start, []
        damage = data.damage.ratios()
        for by_option in damage[:: math.ceil(len(damage) / count)]:
            ratios = np.ones(roads.link_count)
            for links, option in zip(data.asset_links, data.starts, strict=False):
                ratios[links] = np.minimum(ratios[links], by_option[option])
            began = time.process_time()
            if not assigner.solve(ratios, gap=gap, start=start).converged:
                raise RuntimeError(f"{name}: an assignment stopped above a gap of {gap}.")
            seconds.append(time.process_time() - began)
        times = {"mean": np.mean(seconds), "median": np.median(seconds), "longest": max(seconds)}
        rows.append({"study": name, "gap": gap, **times, "start_mb": start.nbytes / 1e6})
    return rows


def regional(links=40_000, zones=1_800, gap=1e-6, seed=0):
    """A generated region: one row, from a process of its own.

    `seconds` is wall time. `peak_gb` is the whole process's.
    """
    return [in_own_process(_region, links, zones, gap, seed)]


def _region(links, zones, gap, seed):
    small = city(4000, 100)
    Assigner(small.roads, small.demand, "user").solve(gap=1e-2)  # compiles
    roads, demand, *_ = city(links, zones, seed=seed)
    start, start_cpu = time.perf_counter(), time.process_time()
    result = Assigner(roads, demand, "user").solve(gap=gap)
    return {
        "links": roads.link_count,
        "zones": zones,
        "pairs": len(demand.trips),
        "seconds": time.perf_counter() - start,
        "cpu_seconds": time.process_time() - start_cpu,
        "gap": result.gap,
        "objective": result.objective,
        "delay_factor": result.total_cost / float(result.flows @ roads.empty_time),
        "peak_gb": peak_gb(),
    }


def _public_network(shared, name):
    """Roads, demand, and the published objective of their user equilibrium."""
    folder = Path(shared) / "networks"
    reference = json.loads((folder / "reference.json").read_text(encoding="utf-8"))[name]
    weights = {key: value for key, value in reference.items() if key.endswith("_weight")}
    files = (next((folder / name).glob(f"*_{kind}.tntp")) for kind in ("net", "trips"))
    network = read_network(*files, **weights)
    return network.roads, network.demand, reference["user_objective"]


def _timed(roads, demand, gap, repeats):
    """The median CPU time of a cold solve, and its result."""
    Assigner(roads, demand, "user").solve(gap=1.0)  # compiles
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = Assigner(roads, demand, "user").solve(gap=gap)
        times.append(time.process_time() - start)
    if not result.converged:
        raise RuntimeError(f"The assignment stopped at a gap of {result.gap:.1e}.")
    return float(np.median(times)), result


def _require_agreement(name, found, expected, tolerance):
    if not abs(found - expected) <= tolerance * expected:
        raise RuntimeError(f"{name}: the objectives {found} and {expected} disagree.")


def _beckmann(roads, flows):
    growth = roads.b * (flows / roads.capacity) ** roads.power / (roads.power + 1)
    return float(flows @ (roads.free_flow_time * (1 + growth) + roads.fixed_time))


def _aequilibrae(roads, demand, gap):
    """The peer's CPU seconds, without its set-up; its flows; and the gap that it reached."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    from aequilibrae.paths import TrafficAssignment

    assignment = TrafficAssignment()
    assignment.set_classes([_peer_traffic(roads, demand)])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("time")
    assignment.set_algorithm("bfw")
    assignment.set_cores(1)
    assignment.max_iter, assignment.rgap_target = 20_000, gap
    start = time.process_time()
    assignment.execute()
    seconds = time.process_time() - start
    flows = assignment.results()["PCE_AB"].reindex(1 + np.arange(roads.link_count))
    return seconds, flows.fillna(0.0).to_numpy(), float(assignment.assignment.rgap)


def _peer_traffic(roads, demand):
    """The network and its trips as AequilibraE takes them: ids from 1, and no power below 1."""
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficClass

    zones = np.union1d(
        np.union1d(demand.origin, demand.destination), np.flatnonzero(~roads.passable)
    )
    graph = Graph()
    graph.network = pd.DataFrame(
        {
            "link_id": 1 + np.arange(roads.link_count),
            "a_node": 1 + roads.tail,
            "b_node": 1 + roads.head,
            "direction": 1,
            "capacity": roads.capacity,
            "time": roads.empty_time,
            "b": np.where(roads.congestible, roads.b, 0.0),
            "power": np.where(roads.congestible, roads.power, 1.0),
        }
    )
    graph.prepare_graph(1 + zones)
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(not roads.passable.all())
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    matrix.index[:] = 1 + zones
    matrix.matrices[:] = 0.0
    cells = np.searchsorted(zones, demand.origin), np.searchsorted(zones, demand.destination)
    matrix.matrices[(*cells, 0)] = np.where(demand.origin == demand.destination, 0.0, demand.trips)
    matrix.computational_view(["trips"])
    return TrafficClass("cars", graph, matrix)


if __name__ == "__main__":
    print(pd.DataFrame(damaged(os.environ.get("CONICRISK_SHARED", "../shared"))).to_string())
