"""Skims: the mean travel time of each origin-destination pair."""

import numpy as np

from conicrisk._arrays import Floats
from conicrisk._compile import entry, inlined
from conicrisk.traffic._compiled import Index
from conicrisk.traffic._lanes import LANES
from conicrisk.traffic._origin_flows import OriginFlows
from conicrisk.traffic._problem import FlowProblem
from conicrisk.traffic._tracing import SHORTEST, USED, Tracer, visit

# Flows without a cycle take two. Only a rough solve leaves cycles.
_MOST_SWEEPS = 200


@entry
def skim(
    problem: FlowProblem,
    flows: OriginFlows,
    tracer: Tracer,
    link_time: Floats,
    node_time: Floats,
    times: Floats,
    unmet: Floats,
) -> None:
    """Fill in `times` and the `unmet` trips, which are laid out as `pairs.trips` is.

    All of an origin's trips through a node are taken to come by its links in the same proportions.
    """
    pairs = problem.pairs
    for origin, root in enumerate(pairs.origin_node):
        block, lane = origin // LANES, origin % LANES
        order = tracer.paths[SHORTEST, : _order_nodes(problem, flows, tracer, origin)]
        node_time[root] = 0.0
        for node in order:
            node_time[node] = 0.0
        for _ in range(_MOST_SWEEPS):
            changed = False
            for node in order:
                before = node_time[node]
                node_time[node] = _mean_time(problem, flows, link_time, node_time, origin, node)
                changed |= node_time[node] > before * (1 + 1e-14)
            if not changed:
                break
        for destination, node in enumerate(pairs.destination_node):
            row, link = pairs.row[block, destination], len(link_time) + destination
            times[row, lane], unmet[row, lane] = node_time[node], _flow(flows, link, origin)


@inlined
def _flow(flows: OriginFlows, link: Index, origin: int) -> float:
    return float(flows.rows[flows.row[link, origin // LANES], origin % LANES])


@inlined
def _order_nodes(problem: FlowProblem, flows: OriginFlows, tracer: Tracer, origin: int) -> int:
    """List the nodes on the origin's routes, each after those that feed it. Returns how many."""
    pairs = problem.pairs
    first, links, tails = problem.graphs[pairs.way[origin // LANES]].inward
    stack, order, count = tracer.paths[USED], tracer.paths[SHORTEST], 0
    tracer.traces[0] += 1
    visit(tracer, pairs.origin_node[origin], USED, 0)
    for end in pairs.destination_node:
        stack[0], depth = end, int(tracer.visits[end, USED].number != tracer.traces[0])
        while depth > 0:
            node = stack[depth - 1]
            visit(tracer, node, USED, 0)
            for place in range(first[node], first[node + 1]):
                is_new = tracer.visits[tails[place], USED].number != tracer.traces[0]
                if is_new and _flow(flows, links[place], origin) > 0:
                    stack[depth], depth = tails[place], depth + 1
                    break
            else:
                order[count], count, depth = node, count + 1, depth - 1
    return count


@inlined
def _mean_time(
    problem: FlowProblem,
    flows: OriginFlows,
    link_time: Floats,
    node_time: Floats,
    origin: int,
    node: Index,
) -> float:
    first, links, tails = problem.graphs[problem.pairs.way[origin // LANES]].inward
    spent = arriving = 0.0
    for place in range(first[node], first[node + 1]):
        flow = _flow(flows, links[place], origin)
        if flow > 0:
            spent += flow * (node_time[tails[place]] + link_time[links[place]])
            arriving += flow
    return spent / max(arriving, np.finfo(np.float64).tiny)
