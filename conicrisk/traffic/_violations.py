"""Finding the flow that is off its shortest paths, and a PAS along which it can get back.

A link's *reduced cost* is its price less the rise in distance along it. Its *excess cost* is that
times the origin's flow on it.
"""

import numpy as np

from conicrisk._arrays import Floats
from conicrisk._compile import inlined, inner
from conicrisk.traffic._compiled import NONE, Index, Records
from conicrisk.traffic._lanes import LANES, Lanes, above, lane_of, load, maximum, only, total
from conicrisk.traffic._links import ROUNDING
from conicrisk.traffic._origin_flows import (
    OriginFlows,
    common_flow,
    flows_on,
    is_used,
    may_carry,
)
from conicrisk.traffic._problem import FlowProblem
from conicrisk.traffic._segments import PasSet, add_pas, links_of
from conicrisk.traffic._tracing import SHORTEST, USED, Tracer, trace_segments

# A PAS serves an origin if it has these shares of the link's reduced cost and of its flow.
_COST_EFFECTIVE, _FLOW_EFFECTIVE = 0.5, 0.25


@inner
def find_segments(
    problem: FlowProblem,
    flows: OriginFlows,
    links: Records,
    tracer: Tracer,
    found: PasSet,
    excess: Floats,
    block: int,
    negligible: float,
    share: float,
) -> int:
    """Add to `found` what a block's origins need. Returns the work done.

    A link is passed over if its excess cost is below `share` times the mean, or if links like it
    make up less than `negligible` together. `excess` is scratch space, by link.
    """
    summed, worst, count, work = 0.0, 0.0, 0, 2 * len(flows.row)
    for link in range(len(flows.row)):
        excess[link] = 0.0
        if may_carry(problem, flows, link, block):
            reduced, flow = _violation(problem, flows, tracer, link, block)
            excess[link] = own = total(reduced * flow)
            summed, worst, count = summed + own, max(worst, own), count + (own > 0)
            work += 10
    least = max(min(share * summed, 0.5 * worst * count), negligible) / max(count, 1)
    for link in range(len(flows.row)):
        if excess[link] > least:
            work += _cover(problem, flows, links, tracer, found, link, block, 0.7 * least)
    return work


@inlined
def _violation(
    problem: FlowProblem, flows: OriginFlows, tracer: Tracer, link: int, block: int
) -> tuple[Lanes, Lanes]:
    """The reduced cost, where it is finite and more than rounding, and the flow that pays it.

    If an unmet link is cheaper than any route, it is the trips that are made that pay.
    """
    pairs, flow = problem.pairs, flows_on(flows, link, block)
    graph = problem.graphs[pairs.way[block]]
    destination = link - len(graph.tail)
    if destination < 0:
        reached = load(tracer.distance, graph.head[link])
        reduced = load(tracer.distance, graph.tail[link]) + tracer.price[link] - reached
    else:
        reached = load(tracer.distance, pairs.destination_node[destination])
        reduced = problem.curves.unmet_time - reached
        made = maximum(load(pairs.trips, pairs.row[block, destination]) - flow, 0.0)
        flow = only(above(reduced, 0.0), flow) + only(above(0.0, reduced), made)
        reduced = maximum(reduced, 0.0 - reduced)
    return only(above(reduced, 2 * ROUNDING * reached) & above(np.inf, reduced), reduced), flow


@inlined
def _cover(
    problem: FlowProblem,
    flows: OriginFlows,
    links: Records,
    tracer: Tracer,
    found: PasSet,
    link: int,
    block: int,
    least: float,
) -> int:
    """Trace a PAS for one origin after another, until the others' excess cost is within `least`."""
    reduced, flow = _violation(problem, flows, tracer, link, block)
    excess, is_road, work = reduced * flow, link < len(problem.hierarchy.tail), 20
    segment = found.ending_with[link] if is_road else NONE
    while segment != NONE and total(excess) > least:
        excess = only(~_served(flows, tracer.price, found, segment, block, reduced, flow), excess)
        segment, work = found.segments[segment].next, work + 30
    while total(excess) > least:
        lane = 0
        for other in range(1, LANES):
            lane = other if lane_of(excess, other) > lane_of(excess, lane) else lane
        origin, excess = LANES * block + lane, only(~(1 << lane), excess)
        used, shortest = trace_segments(problem, flows, links, tracer, origin, link)
        first, second = tracer.paths[USED, :used], tracer.paths[SHORTEST, :shortest]
        work += 100 + 25 * (used + shortest)
        if used == 0 or first[0] == second[0]:
            continue
        if first[0] == link and not is_road:
            first, second = second, first
        added = add_pas(found, first, second, -1 if is_road else origin)
        if added >= 0 and is_road:
            excess = only(~_served(flows, tracer.price, found, added, block, reduced, flow), excess)
    return work


@inlined
def _served(
    flows: OriginFlows,
    price: Floats,
    found: PasSet,
    segment: Index,
    block: int,
    reduced: Lanes,
    flow: Lanes,
) -> int:
    """The mask of origins for which a segment's PAS is effective, both in cost and in flow."""
    links, difference = links_of(found, segment), 0.0
    if found.segments[segment].origin >= 0 or not is_used(flows, links, block):
        return 0
    for link in links:
        difference += price[link]
    for link in links_of(found, segment ^ 1):
        difference -= price[link]
    return above(difference, _COST_EFFECTIVE * reduced) & above(
        common_flow(flows, links, block), _FLOW_EFFECTIVE * flow
    )
