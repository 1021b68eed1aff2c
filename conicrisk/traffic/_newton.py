"""A projected Newton step on all paired alternative segments at once.

Pairs that share a congested link undo each other's shifts when they are equilibrated one by one.
So prices are made linear in the flows, the shifts that equilibrate every PAS are found together,
within the flow that each has to give, and the step is shortened if the true prices call for it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from conicrisk._arrays import Floats
from conicrisk._compile import inlined, inner, slicing
from conicrisk.traffic._compiled import NONE, Ids, Index, Records, record
from conicrisk.traffic._lanes import load
from conicrisk.traffic._links import add_flow, delay, flow_at, reprice
from conicrisk.traffic._origin_flows import OriginFlows, deposit
from conicrisk.traffic._problem import FlowProblem
from conicrisk.traffic._segments import PasSet, links_of
from conicrisk.traffic._shifts import Withdrawals, withdraw_amount

_VARIABLE = record(
    segment="i8",  # the first of its PAS
    constant="f8",  # the difference in price on the links whose price is constant
    first="u4",  # its chains are in terms[first:last]
    last="u4",
    difference="f8",  # the first segment's price less the second's
    slope="f8",
    shift="f8",  # from the first segment to the second, between `low` and `high`
    low="f8",
    high="f8",
    velocity="f8",  # the change of `shift` in the last pass
)
_TERM = record(chain="u4", sign="f4")
_COUNT = record(variables="i8", chains="i8", links="i8", work="i8")

# Terms come in blocks of four: short loops of changing length are slow.
_BLOCK = 4
# Variables that rest at a bound are looked at once in this many passes.
_FULL_PASS_EVERY = 6
# A PAS as steep as this is left to the shifts one by one.
_STEEPEST = 1e300
# For hashing. Equal hashes by chance would spoil one step at most: LOAD sums link flows afresh.
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)


class QuadraticModel(NamedTuple):
    """The objective under linear prices, with a variable for each PAS that can shift.

    A *chain* is a run of congestible links that lie on the very same segments, and so act as one.
    """

    variables: Records
    terms: Records  # (blocks, 4)
    active: Ids  # the variables that do not rest at a bound
    size: Records
    signature: NDArray[np.uint64]  # by link: a hash of the segments that it lies on
    chain_of: Ids  # by link, or NONE
    links: Ids  # chain c has links[first_link[c] : first_link[c + 1]]
    first_link: Ids
    price: Floats  # this and the rest are by chain
    slope: Floats
    price_change: Floats
    previous: Floats
    flow_change: Floats
    incentive: Floats  # the largest difference in price among the shifts onto it


def new_quadratic_model(found: PasSet) -> QuadraticModel:
    room, link_count = len(found.segments) // 2, len(found.ending_with)
    return QuadraticModel(
        np.empty(room, _VARIABLE),
        np.empty((len(found.links) // _BLOCK + room, _BLOCK), _TERM),
        np.empty(room, np.uint32),
        np.zeros(1, _COUNT),
        np.zeros(link_count, np.uint64),
        *np.zeros((3, link_count + 1), np.uint32),
        *np.empty((6, link_count)),
    )


@inner
def write_model(links: Records, found: PasSet, model: QuadraticModel) -> None:
    """A variable for each PAS that has flow and is open, and a term for each of its chains."""
    size, terms, block = model.size[0], model.terms, 0
    size.variables = size.chains = size.links = 0
    for link in range(len(links)):
        model.chain_of[link], model.signature[link] = NONE, 0
    for segment in range(found.size[0].segments):
        if found.segments[segment].flow + found.segments[segment ^ 1].flow > 0:
            for link in links_of(found, segment):
                mixed = (model.signature[link] + np.uint64(segment + 1)) * _GOLDEN_RATIO
                model.signature[link] = mixed ^ mixed >> np.uint64(29)
    for first in range(0, found.size[0].segments, 2):
        if not found.segments[first].flow + found.segments[first + 1].flow > 0:
            continue
        variable, filled, constant = model.variables[size.variables], _BLOCK * block, 0.0
        for side in range(2):
            for link in links_of(found, first + side):
                if links[link].inverse_capacity == 0:
                    constant += (1 - 2 * side) * links[link].price
                elif _leads_chain(model, link):
                    term = terms[filled // _BLOCK, filled % _BLOCK]
                    term.chain, term.sign, filled = model.chain_of[link], 1 - 2 * side, filled + 1
        while filled % _BLOCK:
            last, term = terms[filled // _BLOCK, 0], terms[filled // _BLOCK, filled % _BLOCK]
            term.chain, term.sign, filled = last.chain, 0, filled + 1
        if abs(constant) < np.inf:
            variable.segment, variable.constant, variable.first = first, constant, block
            variable.last = block = filled // _BLOCK
            size.variables += 1
    size.work = len(links) + 6 * found.size[0].links + 10 * found.size[0].segments


@inlined
def _leads_chain(model: QuadraticModel, link: Index) -> bool:
    """Whether a link is its chain's first. One that is new joins the last chain, or starts one."""
    size = model.size[0]
    if model.chain_of[link] == NONE:
        if size.links == 0 or model.signature[link] != model.signature[model.links[size.links - 1]]:
            size.chains += 1
        model.chain_of[link], model.links[size.links] = size.chains - 1, link
        size.links += 1
        model.first_link[size.chains] = size.links
    return bool(model.links[model.first_link[model.chain_of[link]]] == link)


@slicing
def _links_in(model: QuadraticModel, chain: int) -> Ids:
    return model.links[model.first_link[chain] : model.first_link[chain + 1]]


@inner
def linearise(links: Records, found: PasSet, model: QuadraticModel, overshot: bool) -> float:
    """Bring the variables up to date. Returns the excess cost of the flow on them.

    `overshot` says that the last step, on the same model, had to be shortened.
    """
    size, excess = model.size[0], 0.0
    for chain in range(size.chains):
        price, slope, added = 0.0, 0.0, model.flow_change[chain] if overshot else 0.0
        for link in _links_in(model, chain):
            price += links[link].price
            slope += _model_slope(links[link], added, model.incentive[chain])
        slope = max(slope, model.slope[chain]) if overshot else slope
        model.price[chain], model.slope[chain] = price, min(slope, _STEEPEST)
    for variable in model.variables[: size.variables]:
        difference, slope = variable.constant, 0.0
        for block in range(variable.first, variable.last):
            for place in range(_BLOCK):
                term = model.terms[block, place]
                difference += term.sign * model.price[term.chain]
                slope += abs(term.sign) * model.slope[term.chain]
        variable.difference, variable.slope = difference, slope
        variable.low = variable.high = variable.shift = variable.velocity = 0.0
        if 0 < slope < _STEEPEST:
            variable.high = found.segments[variable.segment].flow
            variable.low = -found.segments[variable.segment + 1].flow
        excess += max(difference * variable.high, difference * variable.low)
        size.work += 20 + 8 * (variable.last - variable.first)
    size.work += 4 * size.links
    return excess


@inlined
def _model_slope(link: Records, added: float, incentive: float) -> float:
    """The tangent's slope, or a secant's if that is steeper and a step has `added` too much flow.

    The tangent of a nearly empty link is flat, however small its capacity. Left so, that link
    would draw too much flow in every step, and the line search would cut every step to nothing.
    The secant ends where the link's price has risen by as much as drew the flow to it.
    """
    if link.flow == 0 and link.power < 1:
        return np.inf
    if not added > 0:
        return float(link.slope)
    before = delay(link, link.flow)
    added = min(added, flow_at(link, before + incentive) - link.flow)
    secant = (delay(link, link.flow + added) - before) / added if added > 0 else 0.0
    return float(max(link.slope, secant))


@inner
def find_shifts(model: QuadraticModel, enough: float, allowance: int) -> None:
    """Lower the model's excess cost to `enough`: projected Gauss-Seidel with Nesterov's momentum.

    Its work goes little past `allowance`.
    """
    change, previous = model.price_change[: model.size[0].chains], model.previous
    for chain in range(len(change)):
        change[chain] = previous[chain] = 0.0
    active = next_full = streak = passes = work = 0
    momentum = 0.0
    while work < allowance:
        full = passes >= next_full
        if full:
            active, next_full = 0, passes + _FULL_PASS_EVERY
            for number, variable in enumerate(model.variables[: model.size[0].variables]):
                model.active[active] = number
                active += variable.low < variable.high
        active, excess, downhill, blocks = _relax(model, active, momentum)
        passes, work = passes + 1, work + _BLOCK * blocks + 8 * active + len(change) // 4 + 1
        if excess <= enough:
            if full:
                break
            next_full = 0
        streak = streak + 1 if downhill else 0
        momentum = streak / (streak + 2)
        for chain in range(len(change)):
            now = change[chain]
            change[chain] = now + momentum * (now - previous[chain])
            previous[chain] = now
    model.size[0].work += work


@inlined
def _relax(model: QuadraticModel, active: int, momentum: float) -> tuple[int, float, bool, int]:
    """One pass over the active variables.

    Returns how many stay active, the excess cost, whether momentum helped, and the blocks read.
    """
    change, terms = model.price_change, model.terms
    kept, excess, agreement = 0, 0.0, 0.0
    blocks: Index = 0
    for position in range(active):
        number = model.active[position]
        variable = model.variables[number]
        difference, low, high = variable.difference, variable.low, variable.high
        for block in range(variable.first, variable.last):
            a, b, c, d = terms[block, 0], terms[block, 1], terms[block, 2], terms[block, 3]
            half = a.sign * change[a.chain] + b.sign * change[b.chain]
            difference += half + (c.sign * change[c.chain] + d.sign * change[d.chain])
        extrapolated = variable.shift + momentum * variable.velocity
        shift = min(max(extrapolated + difference * (1 / variable.slope), low), high)
        step = shift - extrapolated
        variable.velocity, variable.shift = shift - variable.shift, shift
        model.active[kept] = number
        kept += (variable.velocity != 0) | ((low < shift) & (shift < high))
        blocks += np.int64(variable.last - variable.first)
        if step != 0:
            excess += max(
                difference * (high - extrapolated), difference * (low - extrapolated), 0.0
            )
            agreement += step * variable.slope * variable.velocity
            for block in range(variable.first, variable.last):
                for place in range(_BLOCK):
                    term = terms[block, place]
                    change[term.chain] -= step * term.sign * model.slope[term.chain]
    return kept, excess, agreement > 0, int(blocks)


@inner
def take_step(
    problem: FlowProblem,
    flows: OriginFlows,
    links: Records,
    found: PasSet,
    model: QuadraticModel,
    taken: Withdrawals,
) -> float:
    """Carry out the shifts, or as much of them as lowers the objective. Returns that share.

    Two PAS may have counted on the same flow. So all flow is withdrawn first, and the line search
    is on what could be had.
    """
    size, descent, rows = model.size[0], 0.0, 0
    for chain in range(size.chains):
        model.flow_change[chain] = model.incentive[chain] = 0.0
    for variable in model.variables[: size.variables]:
        if variable.shift == 0:
            continue
        giver, wanted = variable.segment + (variable.shift < 0), abs(variable.shift)
        rows, amount = withdraw_amount(problem, flows, found, taken, rows, giver, wanted)
        if amount < 0.999 * wanted:
            found.segments[giver].flow = amount
        variable.shift = shift = amount if variable.shift > 0 else -amount
        descent += shift * variable.difference
        for block in range(variable.first, variable.last):
            for place in range(_BLOCK):
                term = model.terms[block, place]
                model.flow_change[term.chain] -= term.sign * shift
                drawn = abs(variable.difference) if term.sign * shift < 0 else 0.0
                model.incentive[term.chain] = max(model.incentive[term.chain], drawn)
        size.work += 60 + flows.row.shape[1] + 10 * (variable.last - variable.first)
    length = _line_search(links, model, descent)
    for link in model.links[: size.links]:
        add_flow(links[link], length * model.flow_change[model.chain_of[link]])
    for row in range(rows):
        giver, block, amounts = (
            taken.sources[row].segment,
            taken.sources[row].block,
            load(taken.amounts, row),
        )
        deposit(flows, links_of(found, giver ^ 1), block, length * amounts)
        if length < 1:
            deposit(flows, links_of(found, giver), block, (1 - length) * amounts)
        size.work += 20 + 12 * len(links_of(found, giver))
    for variable in model.variables[: size.variables]:
        first, second = found.segments[variable.segment], found.segments[variable.segment + 1]
        first.flow = max(first.flow - length * variable.shift, 0.0)
        second.flow = max(second.flow + length * variable.shift, 0.0)
    size.work += 10 * size.links
    return length


@inlined
def _line_search(links: Records, model: QuadraticModel, descent: float) -> float:
    """A share of the step that does not go far past the objective's least. Prices are set to it.

    `descent` is the rate at which the objective falls at the start of the step.
    """
    length = 1.0 if descent > 0 else 0.0
    while True:
        lost = 0.0
        for chain in range(model.size[0].chains):
            change, price = model.flow_change[chain], 0.0
            if change != 0:
                for link in _links_in(model, chain):
                    reprice(links[link], links[link].flow + length * change)
                    price += links[link].price
                lost += (price - model.price[chain]) * change
        if lost <= 1.5 * descent or length == 0:
            return length
        shorter = descent / lost if descent / lost > 0.25 else 0.25
        length = length * shorter if length > 1e-6 else 0.0
