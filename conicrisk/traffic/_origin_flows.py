"""Each origin's flow on each link, kept for a block of origins at a time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from conicrisk._arrays import Floats, Ints
from conicrisk._compile import inlined, inner
from conicrisk.traffic._compiled import Ids, Index, Records
from conicrisk.traffic._lanes import (
    LANES,
    Lanes,
    above,
    broadcast,
    load,
    minimum,
    new_lanes,
    only,
    store,
    total,
)
from conicrisk.traffic._links import ROUNDING, reprice
from conicrisk.traffic._problem import FlowProblem

Masks = NDArray[np.uint16]


class OriginFlows(NamedTuple):
    """A block gets a row for a link when it first uses it. Until then it has row 0, all 0."""

    row: Ids  # (links, blocks)
    rows: Floats
    in_use: Ints  # the number of rows; one entry


class Start(NamedTuple):
    """The flows of a solve, from which another may begin under any capacity ratios.

    It serves every `Assigner` that has the same links and trips, and is never changed.
    """

    network: int  # a checksum of those
    masks: Masks  # (links, blocks): the origins that have flow
    values: Floats  # their flows in that order, and then the PAS that were in use

    @property
    def nbytes(self) -> int:
        return self.masks.nbytes + self.values.nbytes


def new_origin_flows(problem: FlowProblem) -> OriginFlows:
    """Rows that are never written take no memory."""
    row = np.zeros((len(problem.curves.base), len(problem.pairs.row)), np.uint32)
    return OriginFlows(row, new_lanes(row.size + 1), np.ones(1, np.int64))


@inlined
def flows_on(flows: OriginFlows, link: Index, block: Index) -> Lanes:
    return load(flows.rows, flows.row[link, block])


@inlined
def may_carry(problem: FlowProblem, flows: OriginFlows, link: int, block: int) -> bool:
    """Whether a block has used a road's link, or has any trips to an unmet link's destination."""
    destination = link - len(problem.hierarchy.tail)
    return bool(
        flows.row[link, block] if destination < 0 else problem.pairs.row[block, destination]
    )


@inlined
def is_used(flows: OriginFlows, segment: Ids, block: Index) -> bool:
    """False only if no origin of the block has flow on all of these links."""
    for link in segment:
        if flows.row[link, block] == 0:
            return False
    return len(segment) > 0


@inlined
def common_flow(flows: OriginFlows, segment: Ids, block: Index) -> Lanes:
    """Each origin's least flow on these links, of which there is at least one."""
    least = broadcast(np.inf)
    for link in segment:
        least = minimum(least, flows_on(flows, link, block))
    return least


@inlined
def withdraw(flows: OriginFlows, segment: Ids, block: Index, amounts: Lanes) -> None:
    """Take up to their common flow off these links. What rounding would leave goes too."""
    for link in segment:
        before = flows_on(flows, link, block)
        left = before - amounts
        store(flows.rows, flows.row[link, block], only(above(left, 2 * ROUNDING * before), left))


@inlined
def row_for(flows: OriginFlows, link: Index, block: Index) -> Index:
    """A row that may be written."""
    if flows.row[link, block] == 0:
        flows.row[link, block] = flows.in_use[0]
        store(flows.rows, flows.in_use[0], 0.0)
        flows.in_use[0] += 1
    return np.uint32(flows.row[link, block])


@inlined
def deposit(flows: OriginFlows, segment: Ids, block: Index, amounts: Lanes) -> None:
    for link in segment:
        row = row_for(flows, link, block)
        store(flows.rows, row, load(flows.rows, row) + amounts)


@inner
def load_links(flows: OriginFlows, links: Records) -> int:
    """Sum the links' flows afresh, so that no rounding builds up, and price them."""
    for number in range(len(links)):
        link, summed = links[number], broadcast(0.0)
        for block in range(flows.row.shape[1]):
            if flows.row[number, block]:
                summed = summed + flows_on(flows, number, block)
        link.flow = total(summed)
        reprice(link, link.flow)
    return int(6 * len(links) + flows.row.size + 2 * flows.in_use[0])


@inner
def unpack(flows: OriginFlows, masks: Masks, values: Floats) -> int:
    """Take up the flows of a `Start`. Returns how many values that took."""
    store(flows.rows, 0, 0.0)
    count, read, last = 1, 0, len(values) - 1
    for link in range(len(masks)):
        for block in range(masks.shape[1]):
            mask = int(masks[link, block])
            flows.row[link, block] = count if mask else 0
            if mask:
                for lane in range(LANES):  # with no branch to mispredict
                    flows.rows[count, lane] = values[np.uint64(min(read, last))]
                    read += mask >> lane & 1
                store(flows.rows, count, only(mask, load(flows.rows, count)))
                count += 1
    flows.in_use[0] = count
    return read


@inner
def pack(flows: OriginFlows, masks: Masks, values: Floats) -> int:
    """Write the arrays of a `Start`, and return how many values it has. One more is overwritten."""
    count = 0
    for link in range(len(masks)):
        for block in range(masks.shape[1]):
            row = flows.row[link, block]
            masks[link, block] = mask = above(load(flows.rows, row), 0.0) if row else 0
            if mask:
                for lane in range(LANES):
                    values[np.uint64(count)] = flows.rows[row, lane]
                    count += mask >> lane & 1
    return count
