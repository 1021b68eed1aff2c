"""Following one origin's routes backwards: its shortest paths, and the paths that it uses.

A search records no predecessors. A link is on a shortest path if its price is the difference of the
distances at its ends.
"""

from typing import NamedTuple

import numpy as np

from conicrisk._arrays import Floats, Ints
from conicrisk._compile import inlined, inner
from conicrisk.traffic._compiled import NONE, Ids, Index, Records, record
from conicrisk.traffic._lanes import LANES, lane_of, only
from conicrisk.traffic._links import add_along
from conicrisk.traffic._origin_flows import OriginFlows, common_flow, flows_on, withdraw
from conicrisk.traffic._problem import FlowProblem

USED, SHORTEST = 0, 1
# Distances are sums in another order than along the path, so they agree only to this share.
_AGREEMENT = 1e-11

# That a path has reached a node, in the trace of this number, after so many links; -1 if it has
# turned back from there.
_VISIT = record(number="i8", links="i8")


class Tracer(NamedTuple):
    """The two paths being traced, `USED` and `SHORTEST`, and the prices that the second follows."""

    paths: Ids  # (2, nodes + 1): their links, from the last to the first
    visits: Records  # (nodes, 2)
    traces: Ints  # how many there have been; one entry
    price: Floats  # by link
    distance: Floats  # (nodes, LANES), from the block's origins at those prices


def new_tracer(price: Floats, distance: Floats) -> Tracer:
    nodes = len(distance)
    paths, visits = np.empty((2, nodes + 1), np.uint32), np.zeros((nodes, 2), _VISIT)
    return Tracer(paths, visits, np.zeros(1, np.int64), price, distance)


@inlined
def visit(tracer: Tracer, node: Index, side: Index, links: int) -> None:
    mark = tracer.visits[node, side]
    mark.number, mark.links = tracer.traces[0], links


@inlined
def _links_to(tracer: Tracer, node: Index, side: Index) -> int:
    """After how many links a path reaches a node, or -1 if it does not."""
    mark = tracer.visits[node, side]
    return int(mark.links) if mark.number == tracer.traces[0] else -1


@inlined
def step_back(
    problem: FlowProblem, tracer: Tracer, origin: int, node: Index, count: int
) -> tuple[Index, int]:
    """Add a link to the shortest path, which has `count` so far. Returns its new node and count.

    Cycles of zero price can lead it into a dead end. It then gives up its last link instead.
    """
    graph, lane = problem.graphs[problem.pairs.way[origin // LANES]], origin % LANES
    (first, links, tails), path = graph.inward, tracer.paths[SHORTEST]
    best, least = NONE, tracer.distance[node, lane] * (1 + _AGREEMENT)
    for entry in range(first[node], first[node + 1]):
        through = tracer.distance[tails[entry], lane] + tracer.price[links[entry]]
        if through <= least and tracer.visits[tails[entry], SHORTEST].number != tracer.traces[0]:
            best, least = np.uint32(entry), through
    if best == NONE:
        assert count > 0
        visit(tracer, node, SHORTEST, -1)
        return graph.head[path[count - 1]], count - 1
    path[count] = links[best]
    visit(tracer, tails[best], SHORTEST, count + 1)
    return tails[best], count + 1


@inlined
def _busiest_link(problem: FlowProblem, flows: OriginFlows, origin: int, node: Index) -> Index:
    """The link that brings most of the origin's flow to a node, or NONE."""
    first, links, _ = problem.graphs[problem.pairs.way[origin // LANES]].inward
    best, most = NONE, 0.0
    for entry in range(first[node], first[node + 1]):
        flow = flows.rows[flows.row[links[entry], origin // LANES], origin % LANES]
        if flow > most:
            best, most = links[entry], flow
    return best


@inner
def trace_segments(
    problem: FlowProblem, flows: OriginFlows, links: Records, tracer: Tracer, origin: int, link: int
) -> tuple[int, int]:
    """Trace the origin's flow back from a link, and its shortest path from the link's head.

    Returns the numbers of links in the two `paths` up to where they meet, or 0 and 0 if there is
    no such flow. An unmet link is compared with the shortest path if that is cheaper, and else
    with the flow.

    Flow that runs in a cycle is removed on the way, and so is what rounding has cut off.
    """
    block, lane = origin // LANES, origin % LANES
    while link >= len(problem.hierarchy.tail) or lane_of(flows_on(flows, link, block), lane) > 0:
        first, used, shortest = _trace(problem, flows, tracer, origin, link)
        if shortest > 0 or used == 0:
            return used, shortest
        idle = tracer.paths[USED, first:used]
        amount = lane_of(common_flow(flows, idle, block), lane)
        withdraw(flows, idle, block, only(1 << lane, amount))
        add_along(links, idle, -amount)
    return 0, 0


@inlined
def _trace(
    problem: FlowProblem, flows: OriginFlows, tracer: Tracer, origin: int, link: int
) -> tuple[int, int, int]:
    """The used path's range of links, and the shortest's number: 0 if they do not meet."""
    pairs, paths = problem.pairs, tracer.paths
    tail, head, _, _ = problem.graphs[pairs.way[origin // LANES]]
    root, lane, is_road = pairs.origin_node[origin], origin % LANES, link < len(tail)
    end = head[link] if is_road else pairs.destination_node[link - len(tail)]
    tracer.traces[0] += 1
    used_node, used, shortest_node, shortest = tail[link] if is_road else root, 1, end, 0
    if is_road or tracer.distance[end, lane] < problem.curves.unmet_time:
        paths[USED, 0] = link
    else:
        paths[SHORTEST, 0] = link
        used_node, used, shortest_node, shortest = end, 0, root, 1
    visit(tracer, shortest_node, SHORTEST, shortest)
    while True:
        if _links_to(tracer, used_node, SHORTEST) >= 0:
            return 0, used, _links_to(tracer, used_node, SHORTEST)
        if _links_to(tracer, used_node, USED) >= 0:
            return _links_to(tracer, used_node, USED), used, 0
        visit(tracer, used_node, USED, used)
        # The path that is further from the origin goes next, so that neither runs far ahead.
        reached = tracer.distance[used_node, lane]
        while used_node == root or tracer.distance[shortest_node, lane] > reached:
            shortest_node, shortest = step_back(problem, tracer, origin, shortest_node, shortest)
            if _links_to(tracer, shortest_node, USED) >= 0:
                return 0, _links_to(tracer, shortest_node, USED), shortest
        paths[USED, used] = busiest = _busiest_link(problem, flows, origin, used_node)
        if busiest == NONE:
            return 0, used, 0
        used_node, used = tail[busiest], used + 1
