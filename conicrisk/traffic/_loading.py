"""Making the flows feasible: all-or-nothing loading from cold, and detours round closed links."""

from typing import NamedTuple

import numpy as np

from conicrisk._arrays import Floats
from conicrisk._compile import inlined, inner
from conicrisk.traffic._compiled import NONE, Ids, Index, Records
from conicrisk.traffic._lanes import LANES, above, lane_of, load, only, store
from conicrisk.traffic._links import ROUNDING, add_along, add_flow, greatest_flow, reprice
from conicrisk.traffic._origin_flows import (
    OriginFlows,
    common_flow,
    deposit,
    flows_on,
    may_carry,
    row_for,
    withdraw,
)
from conicrisk.traffic._problem import FlowProblem
from conicrisk.traffic._tracing import SHORTEST, USED, Tracer, step_back, trace_segments, visit


class TreeScratch(NamedTuple):
    """Room for one origin's shortest-path tree."""

    links: Ids  # each after the link that leads to it
    trips: Floats  # by node: those that pass it; -1 outside the tree


def new_tree_scratch(nodes: int) -> TreeScratch:
    return TreeScratch(np.empty(nodes, np.uint32), np.full(nodes, -1.0))


@inner
def load_origin(
    problem: FlowProblem,
    flows: OriginFlows,
    links: Records,
    tracer: Tracer,
    tree: TreeScratch,
    origin: int,
) -> int:
    """Put all trips of an origin that has no flow yet on its shortest paths. Returns the work."""
    pairs, block, lane = problem.pairs, origin // LANES, origin % LANES
    graph = problem.graphs[pairs.way[block]]
    tree.trips[pairs.origin_node[origin]], size = 0.0, 0
    for destination, end in enumerate(pairs.destination_node):
        trips = pairs.trips[pairs.row[block, destination], lane]
        if trips > 0 and not tracer.distance[end, lane] < problem.curves.unmet_time:
            _add(flows, links, len(graph.tail) + destination, origin, trips)
        elif trips > 0:
            tracer.traces[0] += 1
            visit(tracer, end, SHORTEST, 0)
            node, count = end, 0
            while tree.trips[node] < 0:
                node, count = step_back(problem, tracer, origin, node, count)
            for place in range(count - 1, -1, -1):
                tree.links[size] = link = tracer.paths[SHORTEST, place]
                tree.trips[graph.head[link]], size = 0.0, size + 1
            tree.trips[end] += trips
    for place in range(size - 1, -1, -1):
        link = tree.links[place]
        trips, tree.trips[graph.head[link]] = tree.trips[graph.head[link]], -1.0
        tree.trips[graph.tail[link]] += trips
        _add(flows, links, link, origin, trips)
    tree.trips[pairs.origin_node[origin]] = -1.0
    return 40 * size + 3 * len(pairs.destination_node)


@inlined
def _add(flows: OriginFlows, links: Records, link: Index, origin: int, amount: float) -> None:
    flows.rows[row_for(flows, link, origin // LANES), origin % LANES] += amount
    add_flow(links[link], amount)
    reprice(links[link], links[link].flow)


@inner
def reroute_block(
    problem: FlowProblem, flows: OriginFlows, links: Records, tracer: Tracer, block: int
) -> int:
    """Move a block's flow off closed links, to its shortest paths or to unmet. Returns the work.

    Such flow either comes back to a node that can still be reached, or ends at one that cannot.
    Where unmet trips have no finite price, those that now have a route take it.
    """
    graph, pairs, distance = (
        problem.graphs[problem.pairs.way[block]],
        problem.pairs,
        tracer.distance,
    )
    roads, work = len(graph.tail), 0
    for link in range(len(flows.row)):
        if not may_carry(problem, flows, link, block):
            continue
        if link < roads:
            is_barred = ~above(np.inf, load(distance, graph.tail[link]) + tracer.price[link])
            due = is_barred & above(np.inf, load(distance, graph.head[link]))
            due &= above(flows_on(flows, link, block), 0.0)
        else:
            trips = load(pairs.trips, pairs.row[block, link - roads])
            is_reached = above(np.inf, load(distance, pairs.destination_node[link - roads]))
            due = ~is_reached & above(trips, flows_on(flows, link, block))
            if problem.curves.unmet_time == np.inf:
                due |= is_reached & above(flows_on(flows, link, block), 0.0)
        for lane in range(LANES if due else 0):
            if due >> lane & 1:
                work += _reroute(problem, flows, links, tracer, LANES * block + lane, link)
    for link in range(roads):  # all that can be left there is cycles, and what rounding has left
        if flows.row[link, block] == 0:
            continue
        is_open = above(np.inf, load(distance, graph.tail[link]) + tracer.price[link])
        store(flows.rows, flows.row[link, block], only(is_open, flows_on(flows, link, block)))
    return work + 5 * len(flows.row)


@inlined
def _reroute(
    problem: FlowProblem, flows: OriginFlows, links: Records, tracer: Tracer, origin: int, link: int
) -> int:
    """Empty a link of an origin's flow; or fill it, if it is the unmet link of stranded trips."""
    block, lane, pairs, work = origin // LANES, origin % LANES, problem.pairs, 0
    destination = link - len(problem.hierarchy.tail)
    is_stranded = (
        destination >= 0 and tracer.distance[pairs.destination_node[destination], lane] == np.inf
    )
    wanted = pairs.trips[pairs.row[block, destination], lane] if is_stranded else 0.0
    left = abs(wanted - lane_of(flows_on(flows, link, block), lane))
    while left > 0:
        used, shortest = trace_segments(problem, flows, links, tracer, origin, link)
        if used == 0:
            break
        giving, taking = tracer.paths[USED, :used], tracer.paths[SHORTEST, :shortest]
        amount = lane_of(common_flow(flows, giving, block), lane)
        if is_stranded:
            amount = min(amount, left)
            left -= amount
        withdraw(flows, giving, block, only(1 << lane, amount))
        deposit(flows, taking, block, only(1 << lane, amount))
        add_along(links, giving, -amount)
        add_along(links, taking, amount)
        if not is_stranded:
            left = lane_of(flows_on(flows, link, block), lane)
        work += 60 + 25 * (used + shortest)
    flows.rows[row_for(flows, link, block), lane] = wanted
    return work


@inner
def drop_residues(problem: FlowProblem, flows: OriginFlows, links: Records, block: int) -> None:
    """Remove what rounding has left where it can have a cost that no shift takes away.

    That is flow which leads nowhere, and a trace of flow on a link far worse than an unmet trip.
    """
    graph = problem.graphs[problem.pairs.way[block]]
    (first, onward, _), pairs = graph.outward, problem.pairs
    residue = 16 * ROUNDING * greatest_flow(links)
    for link, head in enumerate(graph.head):
        flow, kept, destination = flows_on(flows, link, block), 0, pairs.destination_at[head]
        for other in onward[first[head] : first[head + 1]]:
            kept |= above(flows_on(flows, other, block), 0.0)
        if destination != NONE:
            kept |= above(load(pairs.trips, pairs.row[block, destination]), 0.0)
        if links[link].price > 2 * problem.curves.unmet_time:
            kept &= above(flow, residue)
        store(flows.rows, flows.row[link, block], only(kept, flow))
