"""How node potentials follow one link's price, within the slack of the dual constraints.

An origin's potentials p are dual feasible if p[head] - p[tail] <= price on every link. The *slack*
is the difference. See `_lifting`.
"""

from typing import NamedTuple

import numpy as np

from conicrisk._arrays import Bools, Floats, Ints
from conicrisk._compile import inlined, inner
from conicrisk.traffic._compiled import NONE, Ids, Index, Records, record
from conicrisk.traffic._lanes import (
    LANES,
    Lanes,
    above,
    broadcast,
    load,
    maximum,
    minimum,
    new_lanes,
    only,
    store,
    total,
)
from conicrisk.traffic._origin_flows import Masks
from conicrisk.traffic._problem import FlowProblem
from conicrisk.traffic._shortest_paths import Labels

# Slack below this share of the potential is rounding. Giving it up is always valid.
_TIGHT = 1e-13


class Duals(NamedTuple):
    slack: Floats  # row block * links + link, unmet links included
    tight: Masks  # (blocks, links): the origins whose shortest paths the link was on


class Regions(NamedTuple):
    """The nodes whose potential moves with one link's price, a block after another.

    When the price rises by z, a node's potential rises by min(z, threshold). When it falls by z,
    the potential falls by max(z - threshold, 0). Row 0 stands for every node that does not move.
    """

    first: Ints  # each block's first row
    nodes: Ids  # by row
    thresholds: Floats
    destinations: Ids  # for those that have trips: the row here, and the row of the trips
    count: Records
    row_of: Ids  # this and the rest are scratch, by node
    lanes_at: Ints
    queue: Ids
    is_queued: Bools


def new_duals(problem: FlowProblem, rows: Floats) -> Duals:
    """`rows` is room for the slack."""
    shape = len(problem.pairs.row), len(problem.curves.base)
    return Duals(rows, np.empty(shape, np.uint16))


def new_regions(problem: FlowProblem) -> Regions:
    blocks, nodes = len(problem.pairs.row), len(problem.hierarchy.parent)
    return Regions(
        first=np.ones(blocks + 1, np.int64),
        nodes=np.empty(blocks * nodes + 1, np.uint32),
        thresholds=new_lanes(blocks * nodes + 1),
        destinations=np.empty((problem.pairs.row.size, 2), np.uint32),
        count=np.zeros(1, record(destinations="i8", rows="i8", front="i8", back="i8")),
        row_of=np.zeros(nodes, np.uint32),
        lanes_at=np.zeros(nodes, np.int64),
        queue=np.empty(1 << nodes.bit_length(), np.uint32),
        is_queued=np.zeros(nodes, np.bool_),
    )


@inner
def set_duals(
    problem: FlowProblem, duals: Duals, price: Floats, labels: Labels, block: int, ceiling: float
) -> float:
    """Take a block's distances, up to the ceiling, as potentials. Returns what its trips pay."""
    graph = problem.graphs[problem.pairs.way[block]]
    pairs, (first, links, _) = problem.pairs, graph.inward
    base, paid = block * duals.tight.shape[1], broadcast(0.0)
    for link in range(len(price)):
        reached = minimum(load(labels.distance, graph.head[link]), ceiling)
        slack = minimum(load(labels.distance, graph.tail[link]), ceiling) + price[link] - reached
        is_slack = above(slack, _TIGHT * reached)
        store(duals.slack, base + link, only(is_slack, slack))
        duals.tight[block, link] = above(ceiling, reached) & ~is_slack
    for destination, node in enumerate(pairs.destination_node):
        reached = minimum(load(labels.distance, node), ceiling)
        store(duals.slack, base + len(price) + destination, ceiling - reached)
        paid = paid + load(pairs.trips, pairs.row[block, destination]) * reached
    for lane, root in enumerate(pairs.origin_node[LANES * block : LANES * (block + 1)]):
        for link in links[first[root] : first[root + 1]]:  # no path comes back to its origin
            duals.slack[base + link, lane] = np.inf
            duals.tight[block, link] = int(duals.tight[block, link]) & ~(1 << lane)
    return total(paid)


@inlined
def movement(regions: Regions, row: Index, step: float, rising: bool) -> Lanes:
    """How far a node's potentials rise, or fall, when the price does so by `step`."""
    thresholds = load(regions.thresholds, row)
    return minimum(thresholds, step) if rising else maximum(step - thresholds, 0.0)


@inner
def find_regions(
    problem: FlowProblem, duals: Duals, regions: Regions, link: int, reach: float, rising: bool
) -> int:
    """Set the thresholds, up to `reach`, by a label-correcting search. Returns the work done.

    For a rise, a node's threshold is the least slack on a path to it that avoids the link. For a
    fall, it is the least on a path through the link.
    """
    count, pairs, work = regions.count[0], problem.pairs, 0
    count.destinations, count.rows = 0, 1
    store(regions.thresholds, 0, 0.0 if rising else np.inf)
    for block in range(len(pairs.row)):
        slack = load(duals.slack, block * duals.tight.shape[1] + link)
        if rising:
            work += _begin_detours(problem, duals, regions, link, block, reach)
        elif above(reach, slack):
            graph = problem.graphs[pairs.way[block]]
            store(regions.thresholds, _row_for(regions, graph.head[link]), slack)
            _push(regions, graph.head[link])
        work += 5 + _correct_labels(problem, duals, regions, link, block, reach, rising)
        regions.first[block + 1] = count.rows
        for row in range(regions.first[block], count.rows):
            node = regions.nodes[row]
            regions.row_of[node] = regions.lanes_at[node] = 0
            if pairs.destination_at[node] != NONE:
                regions.destinations[count.destinations, 0] = row
                trips = pairs.row[block, pairs.destination_at[node]]
                regions.destinations[count.destinations, 1] = trips
                count.destinations += trips != 0
    return work


@inlined
def _begin_detours(
    problem: FlowProblem, duals: Duals, regions: Regions, link: int, block: int, reach: float
) -> int:
    """List the nodes that shortest paths reach through the link, with first thresholds."""
    graph = problem.graphs[problem.pairs.way[block]]
    (first, links, heads), (in_first, in_links, tails) = graph.outward, graph.inward
    count, top, base = regions.count[0], graph.head[link], block * duals.tight.shape[1]
    if duals.tight[block, link] == 0:
        return 0
    regions.lanes_at[top] = duals.tight[block, link]
    _push(regions, top)
    while count.front < count.back:
        node = _pop(regions)
        _row_for(regions, node)
        for place in range(first[node], first[node + 1]):
            lanes = regions.lanes_at[node] & int(duals.tight[block, links[place]])
            if lanes & ~regions.lanes_at[heads[place]]:
                regions.lanes_at[heads[place]] |= lanes
                _push(regions, heads[place])
    for row in range(regions.first[block], count.rows):
        node, least = regions.nodes[row], broadcast(reach)
        destination = problem.pairs.destination_at[node]
        if destination != NONE:
            unmet = base + len(problem.hierarchy.tail) + destination
            least = minimum(load(duals.slack, unmet), least)
        for place in range(in_first[node], in_first[node + 1]):
            before = regions.row_of[tails[place]]
            if before < row and in_links[place] != link:
                through = load(regions.thresholds, before) + load(
                    duals.slack, base + in_links[place]
                )
                least = minimum(through, least)
        store(regions.thresholds, row, only(regions.lanes_at[node], least))
        _push(regions, node)
    return int(40 * (count.rows - regions.first[block]))


@inlined
def _correct_labels(
    problem: FlowProblem,
    duals: Duals,
    regions: Regions,
    link: int,
    block: int,
    reach: float,
    rising: bool,
) -> int:
    """Lower thresholds along every other link until none can be. Only a fall's region grows."""
    graph = problem.graphs[problem.pairs.way[block]]
    (first, links, heads), count, work = graph.outward, regions.count[0], 0
    base = block * duals.tight.shape[1]
    while count.front < count.back:
        node, work = _pop(regions), work + 20
        reached = load(regions.thresholds, regions.row_of[node])
        for place in range(first[node], first[node + 1]):
            known = load(regions.thresholds, regions.row_of[heads[place]])
            through = reached + load(duals.slack, base + links[place])
            if above(known if rising else minimum(known, reach), through) and links[place] != link:
                store(regions.thresholds, _row_for(regions, heads[place]), minimum(through, known))
                _push(regions, heads[place])
    return work


@inner
def use_slack(
    problem: FlowProblem, duals: Duals, regions: Regions, link: int, step: float, rising: bool
) -> int:
    """Take from each dual constraint the slack that this change of price needs."""
    for block in range(len(problem.pairs.row)):
        graph = problem.graphs[problem.pairs.way[block]]
        first, links, ends = graph.inward if rising else graph.outward
        base, rows = (
            block * duals.tight.shape[1],
            range(regions.first[block], regions.first[block + 1]),
        )
        for row in rows:
            regions.row_of[regions.nodes[row]] = row
        for row in rows:
            node, moved = regions.nodes[row], movement(regions, row, step, rising)
            destination = problem.pairs.destination_at[node]
            if rising and destination != NONE:
                _take(duals, base + len(problem.hierarchy.tail) + destination, moved)
            for place in range(first[node], first[node + 1]):
                other = movement(regions, regions.row_of[ends[place]], step, rising)
                _take(duals, base + links[place], maximum(moved - other, 0.0))
        for row in rows:
            regions.row_of[regions.nodes[row]] = 0
        if not rising:
            _take(duals, base + link, broadcast(step))
    return int(20 * regions.count[0].rows)


@inlined
def _take(duals: Duals, row: Index, needed: Lanes) -> None:
    store(duals.slack, row, maximum(load(duals.slack, row) - needed, 0.0))


@inlined
def _row_for(regions: Regions, node: Index) -> Index:
    if regions.row_of[node] == 0:
        count = regions.count[0]
        regions.row_of[node], regions.nodes[count.rows] = count.rows, node
        count.rows += 1
    return np.uint32(regions.row_of[node])


@inlined
def _push(regions: Regions, node: Index) -> None:
    if not regions.is_queued[node]:
        count = regions.count[0]
        regions.queue[count.back & (len(regions.queue) - 1)], regions.is_queued[node] = node, True
        count.back += 1


@inlined
def _pop(regions: Regions) -> Index:
    count = regions.count[0]
    node = regions.queue[count.front & (len(regions.queue) - 1)]
    regions.is_queued[node] = False
    count.front += 1
    return np.uint32(node)
