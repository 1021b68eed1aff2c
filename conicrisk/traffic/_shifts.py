"""Shifting flow between the two sides of a PAS until their prices meet, one PAS at a time."""

from typing import NamedTuple

import numpy as np

from conicrisk._arrays import Floats
from conicrisk._compile import inlined, inner
from conicrisk.traffic._compiled import Ids, Index, Records, record
from conicrisk.traffic._lanes import LANES, load, new_lanes, store, total
from conicrisk.traffic._links import ROUNDING, add_flow, price_of, reprice
from conicrisk.traffic._origin_flows import OriginFlows, deposit, is_used, withdraw
from conicrisk.traffic._problem import FlowProblem
from conicrisk.traffic._segments import PasSet, blocks_of, links_of, movable

# A shift is good enough once it leaves this share of the difference in price.
_CLOSE_ENOUGH = 0.4


class Withdrawals(NamedTuple):
    """Flow that has been taken off segments, and is yet to be put on their pairs."""

    sources: Records  # the segment and the block of each row
    amounts: Floats


def new_withdrawals(found: PasSet, flows: OriginFlows) -> Withdrawals:
    room = len(found.segments) + flows.row.shape[1]
    return Withdrawals(np.empty(room, record(segment="i8", block="i8")), new_lanes(room))


@inner
def equilibrate(
    problem: FlowProblem,
    flows: OriginFlows,
    links: Records,
    found: PasSet,
    taken: Withdrawals,
    first: int,
    both_sides: bool,
) -> int:
    """Shift within the PAS of segment `first`. Returns the work done.

    It sets the `flow` of the side that gave, and with `both_sides` of the other too.
    """
    giver, taker = first, first + 1
    high, giving_slope = price_of(links, links_of(found, giver))
    low, taking_slope = price_of(links, links_of(found, taker))
    if high < low:
        giver, taker, high, low = taker, giver, low, high
    giving, taking = links_of(found, giver), links_of(found, taker)
    slope = giving_slope + taking_slope
    most, blocks = _flow_along(problem, flows, found, giver)
    amount, work = 0.0, 40 + 4 * flows.row.shape[1] + (4 + 3 * blocks) * len(giving)
    found.segments[first].idle = 0 if most > 0 else found.segments[first].idle + 1
    if most > 0 and high - low > ROUNDING * low:
        amount = _shift(links, giving, taking, high - low, slope, most)
        count, _ = withdraw_amount(problem, flows, found, taken, 0, giver, amount)
        for row in range(count):
            deposit(flows, taking, taken.sources[row].block, load(taken.amounts, row))
        work += (12 + 5 * count) * (len(giving) + len(taking))
    found.segments[giver].flow = most - amount
    if not both_sides:
        return int(work)
    found.segments[taker].flow, blocks = _flow_along(problem, flows, found, taker)
    return int(work + (4 + 3 * blocks) * len(taking))


@inlined
def _flow_along(
    problem: FlowProblem, flows: OriginFlows, found: PasSet, segment: int
) -> tuple[float, int]:
    """All that could leave a segment, and the number of blocks that were read."""
    summed, count = 0.0, 0
    first, stop = blocks_of(found, segment, flows)
    for block in range(first, stop):
        if is_used(flows, links_of(found, segment), block):
            summed, count = (
                summed + total(movable(problem, flows, found, segment, block)),
                count + 1,
            )
    return summed, count


@inner
def withdraw_amount(
    problem: FlowProblem,
    flows: OriginFlows,
    found: PasSet,
    taken: Withdrawals,
    count: Index,
    segment: Index,
    amount: float,
) -> tuple[int, float]:
    """Take `amount` off a segment, into the rows from `count` on. Returns their end and their sum.

    Origins give one after another, so that few are left on both sides.
    """
    left, summed, row = amount, 0.0, int(count)
    first, stop = blocks_of(found, segment, flows)
    for block in range(first, stop):
        if left <= 0 or row == len(taken.amounts):
            break
        if not is_used(flows, links_of(found, segment), block):
            continue
        store(taken.amounts, row, movable(problem, flows, found, segment, block))
        own = total(load(taken.amounts, row))
        if own > left + 16 * ROUNDING * amount:
            own = rest = left
            for lane in range(LANES):
                taken.amounts[row, lane] = part = min(taken.amounts[row, lane], rest)
                rest -= part
        if own > 0:
            withdraw(flows, links_of(found, segment), block, load(taken.amounts, row))
            taken.sources[row].segment, taken.sources[row].block = segment, block
            left, summed, row = left - own, summed + own, row + 1
    return row, summed


@inlined
def _price_after(links: Records, segment: Ids, change: float) -> tuple[float, float]:
    """Price a segment as if its flow had changed. Returns its price and slope."""
    price = slope = 0.0
    for number in segment:
        link = links[number]
        reprice(link, link.flow + change)
        price += link.price
        slope += link.slope
    return price, slope


@inlined
def _shift(
    links: Records, giving: Ids, taking: Ids, difference: float, slope: float, most: float
) -> float:
    """Move up to `most` from one segment to a cheaper one, until their prices nearly meet.

    One Newton step is almost always enough. Where it is not (an empty link, a power below 1, a
    tiny capacity), the root is bracketed. Returns the amount moved.
    """
    amount = difference / slope if 0 < difference / slope < most else most
    low, high, shrink = 0.0, np.inf, 0.5
    for attempt in range(64):
        giving_price, giving_slope = _price_after(links, giving, -amount)
        taking_price, taking_slope = _price_after(links, taking, amount)
        left = giving_price - taking_price
        allowed = _CLOSE_ENOUGH * min(difference, giving_price, taking_price)
        close = abs(left) <= allowed + 8 * ROUNDING * giving_price
        if close or (left >= 0 and amount == most) or attempt == 63:
            break
        if left > 0:
            low = amount
        else:
            high = amount
        newton = amount + left / (giving_slope + taking_slope)
        if attempt < 2 and low < newton < high:
            amount = min(newton, most)
        elif high == np.inf:
            amount = most
        elif low == 0:
            amount = high * shrink
            shrink = max(shrink * shrink, 1e-16)
        elif high - low > ROUNDING * high:
            amount = np.sqrt(low) * np.sqrt(high)
        else:
            break
    for number in giving:
        add_flow(links[number], -amount)
    for number in taking:
        add_flow(links[number], amount)
    return amount
