"""Paired alternative segments (Bar-Gera, 2010): two ways between the same two nodes.

Many origins choose between the same two segments. So each such *PAS* is stored once, and serves
every origin that has flow along one of its sides. A PAS that has an unmet link serves one origin.
"""

from typing import NamedTuple

import numpy as np

from conicrisk._arrays import Floats
from conicrisk._compile import inlined, inner, slicing
from conicrisk.traffic._compiled import NONE, Ids, Index, Records, record
from conicrisk.traffic._lanes import LANES, Lanes, load, maximum, minimum, only
from conicrisk.traffic._origin_flows import OriginFlows, common_flow, flows_on
from conicrisk.traffic._problem import FlowProblem

_SEGMENT = record(
    start="u4",  # its links are links[start:stop], from the last to the first
    stop="u4",
    next="u4",  # segment that has the same last link
    origin="i4",  # the only one that it serves, or -1
    flow="f8",  # that could leave it when it was last equilibrated, if it has been
    idle="i8",  # iterations since its PAS had flow to shift
)
_COUNT = record(segments="i8", links="i8")

# So that a Newton step lasts a few tenths of a second at most.
_MOST_SEGMENTS, _MOST_LINKS = 1 << 19, 1 << 23


class PasSet(NamedTuple):
    """Segments 2k and 2k + 1 are a pair. An unmet link is always the second."""

    segments: Records
    links: Ids
    ending_with: Ids  # by link: the first such segment, or NONE
    size: Records


def new_pas_set(problem: FlowProblem) -> PasSet:
    links, nodes = len(problem.curves.base), len(problem.hierarchy.parent)
    segments = min(8 * links * len(problem.pairs.origin_node), _MOST_SEGMENTS)
    return PasSet(
        segments=np.empty(segments, _SEGMENT),
        links=np.empty(min(segments * nodes, _MOST_LINKS + 4 * nodes), np.uint32),
        ending_with=np.empty(links, np.uint32),
        size=np.zeros(1, _COUNT),
    )


@slicing
def links_of(found: PasSet, segment: Index) -> Ids:
    return found.links[found.segments[segment].start : found.segments[segment].stop]


@inlined
def blocks_of(found: PasSet, segment: Index, flows: OriginFlows) -> tuple[int, int]:
    """The range of blocks that it may serve."""
    origin = int(found.segments[segment].origin)
    return (0, flows.row.shape[1]) if origin < 0 else (origin // LANES, origin // LANES + 1)


@inlined
def movable(
    problem: FlowProblem, flows: OriginFlows, found: PasSet, segment: Index, block: Index
) -> Lanes:
    """What each origin of a block could shift from a segment, which has links, to its pair."""
    amounts, origin = (
        common_flow(flows, links_of(found, segment), block),
        found.segments[segment].origin,
    )
    if origin < 0:
        return amounts
    if segment % 2 == 0:  # of the flow that comes this way, only the destination's can be unmet
        link = found.links[found.segments[segment + 1].start]
        row = problem.pairs.row[block, link - len(problem.hierarchy.tail)]
        made = load(problem.pairs.trips, row) - flows_on(flows, link, block)
        amounts = minimum(amounts, maximum(made, 0.0))
    return only(1 << origin % LANES, amounts)


@inner
def add_pas(found: PasSet, first: Ids, second: Ids, origin: int) -> int:
    """Returns the number of the segment `first`, or -1 if it is known or there is no room.

    A pair keeps only its latest PAS with the unmet link, so that no two can overdraw its trips.
    """
    count = found.size[0]
    is_full = count.links + len(first) + len(second) > len(found.links)
    if is_full or count.segments == len(found.segments):
        return -1
    own, other = (second, first) if origin >= 0 else (first, second)
    segment = found.ending_with[own[0]]
    while segment != NONE:
        known, partner = found.segments[segment], found.segments[segment ^ 1]
        if known.origin == origin and _equal(links_of(found, segment), own):
            if _equal(links_of(found, segment ^ 1), other):
                return -1
            if origin >= 0:
                known.stop, partner.stop = known.start, partner.start
        segment = known.next
    _append(found, first, origin, 0)
    _append(found, second, origin, 0)
    return int(count.segments - 2)


@inlined
def clear(found: PasSet) -> None:
    found.size[0].segments = found.size[0].links = 0
    for link in range(len(found.ending_with)):
        found.ending_with[link] = NONE


@inner
def prune(found: PasSet, most_idle: int) -> int:
    """Drop each PAS that has been idle for longer. Returns the work done."""
    count = found.size[0]
    is_crowded = 2 * count.segments > len(found.segments) or 2 * count.links > len(found.links)
    before, work = 0 if is_crowded else count.segments, len(found.ending_with) // 4 + count.links
    clear(found)
    for first in range(0, before, 2):
        origin, idle = found.segments[first].origin, found.segments[first].idle
        if idle <= most_idle and len(links_of(found, first)):
            _append(found, links_of(found, first), origin, idle)
            _append(found, links_of(found, first + 1), origin, idle)
    return int(work)


@inner
def write_set(found: PasSet, values: Floats) -> int:
    """Write each segment as its origin, its length and its links. Returns the values written."""
    count = 0
    for segment in range(found.size[0].segments):
        links = links_of(found, segment)
        if segment % 2 == 0 and count + 4 + len(links) + len(links_of(found, segment + 1)) > len(
            values
        ):
            break
        values[count], values[count + 1] = found.segments[segment].origin, len(links)
        for place in range(len(links)):
            values[count + 2 + place] = links[place]
        count += 2 + len(links)
    return count


@inner
def read_set(found: PasSet, values: Floats) -> None:
    """Add what `write_set` wrote."""
    read = 0
    while read < len(values):
        origin, length, start = int(values[read]), int(values[read + 1]), found.size[0].links
        for place in range(length):
            found.links[start + place] = values[read + 2 + place]
        _append(found, found.links[start : start + length], origin, 0)
        read += 2 + length


@inlined
def _append(found: PasSet, path: Ids, origin: Index, idle: int) -> None:
    count = found.size[0]
    segment = found.segments[count.segments]
    segment.start, segment.stop = count.links, count.links + len(path)
    segment.origin, segment.idle = origin, idle
    segment.next, found.ending_with[path[0]] = found.ending_with[path[0]], count.segments
    for place in range(len(path)):
        found.links[count.links + place] = path[place]
    count.segments += 1
    count.links += len(path)


@inlined
def _equal(one: Ids, other: Ids) -> bool:
    if len(one) != len(other):
        return False
    differences = 0
    for position in range(len(one)):
        differences += one[position] != other[position]
    return differences == 0
