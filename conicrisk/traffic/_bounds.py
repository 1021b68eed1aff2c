"""Lower bounds on the least total cost, from prices on the links.

The proofs are in docs/mathematics/assignment.md.
"""

from typing import NamedTuple

import numpy as np

from conicrisk._arrays import Floats
from conicrisk._compile import inlined, inner
from conicrisk.traffic._compiled import Index, Records
from conicrisk.traffic._lanes import (
    LANES,
    above,
    broadcast,
    lane_of,
    load,
    maximum,
    minimum,
    new_lanes,
    only,
    store,
    total,
)
from conicrisk.traffic._problem import FlowProblem, PriceCurves
from conicrisk.traffic._shortest_paths import (
    BACKWARD,
    FORWARD,
    Labels,
    Metric,
    customization_work,
    customize,
    lower_price,
    new_labels,
    new_metric,
    search,
)

# Slopes stay finite, even in a sum, so that a closed link's slope times its ratio is 0.
STEEPEST = 1e290


class BoundTerms(NamedTuple):
    """The terms of a bound, and the room in which closed links are priced."""

    least_price: Floats  # as `pairs.trips`; 0 for trips that can be neither made nor dropped
    slopes: Floats  # by link
    all_open: Metric  # with the closed linear links open
    to_link: Labels
    from_link: Labels
    saving: Floats  # by origin: the most that a closed linear link could save one of its trips
    before: Floats  # by origin: its distance to the link


def new_bound_terms(problem: FlowProblem) -> BoundTerms:
    hierarchy, blocks = problem.hierarchy, len(problem.pairs.row)
    least_price = new_lanes(len(problem.pairs.trips))
    least_price[0] = 0.0
    return BoundTerms(
        least_price=least_price,
        slopes=np.empty(len(hierarchy.tail)),
        all_open=new_metric(hierarchy),
        to_link=new_labels(hierarchy),
        from_link=new_labels(hierarchy),
        saving=np.zeros((blocks, LANES)),
        before=np.zeros((blocks, LANES)),
    )


@inlined
def search_from_block(problem: FlowProblem, metric: Metric, block: int, labels: Labels) -> int:
    """Find the distances from a block's origins to every node. Returns the work done."""
    sources = problem.pairs.origin_node[LANES * block : LANES * (block + 1)]
    way = problem.pairs.way[block]
    return search(problem.hierarchy, metric, sources, problem.pairs.all_nodes, way, labels)


@inner
def price_pairs(problem: FlowProblem, block: int, labels: Labels, terms: BoundTerms) -> float:
    """Set a block's `least_price`, and return what its trips would pay at those prices."""
    pairs, paid = problem.pairs, broadcast(0.0)
    for destination, node in enumerate(pairs.destination_node):
        row = pairs.row[block, destination]
        if row == 0:
            continue
        price = minimum(load(labels.distance, node), problem.curves.unmet_time)
        price = only(above(np.inf, price) & above(load(pairs.trips, row), 0.0), price)
        store(terms.least_price, row, price)
        paid = paid + load(pairs.trips, row) * price
    return total(paid)


@inlined
def slope_at(curves: PriceCurves, link: Index, price: float) -> float:
    """The least of cost - price * flow on a congestible link at its full capacity."""
    toll = min(price, curves.unmet_time) - curves.base[link]
    if toll <= 0 or curves.scale[link] == 0:
        return 0.0
    power, growth = curves.power[link], toll / curves.scale[link]
    load = np.sqrt(np.sqrt(growth)) if power == 4 else growth ** (1 / power)
    return -float(min(power / (power + 1) * toll * load * curves.capacity[link], STEEPEST))


@inner
def price_open_links(curves: PriceCurves, links: Records, terms: BoundTerms) -> float:
    """Set the slopes of the open links, and 0 for the others. Returns the sum of slope * ratio."""
    summed = 0.0
    for number in range(len(terms.slopes)):
        link = links[number]
        terms.slopes[number] = slope_at(curves, number, link.price) if link.ratio > 0 else 0.0
        summed += terms.slopes[number] * link.ratio
    return summed


@inner
def price_closed_link(problem: FlowProblem, metric: Metric, terms: BoundTerms, link: int) -> int:
    """Open a congestible link at the least price at which no trip gains by it, and set its slope.

    Returns the work done.
    """
    work = _search_around(problem, metric, terms, link)
    price = _reopening_value(problem, terms, link)[0]
    terms.slopes[link] = slope_at(problem.curves, link, price)
    lower_price(problem.hierarchy, metric, link, price)
    return work + customization_work(problem.hierarchy) // 8


@inner
def open_linear_links(problem: FlowProblem, metric: Metric, terms: BoundTerms) -> int:
    """Make `all_open`, once the congestible links have been priced. Returns the work done."""
    for link in range(len(terms.slopes)):
        opened = problem.curves.scale[link] == 0
        terms.all_open.price[link] = problem.curves.base[link] if opened else metric.price[link]
    return customize(problem.hierarchy, terms.all_open)


@inner
def price_closed_linear_link(
    problem: FlowProblem, metric: Metric, terms: BoundTerms, link: int
) -> int:
    """Its price cannot be raised, so its slope is all that it could save. Returns the work done."""
    hierarchy, pairs, curves = problem.hierarchy, problem.pairs, problem.curves
    ends, distance = terms.from_link.cursors[:2], terms.to_link.distance
    ends[0], ends[1] = hierarchy.tail[link], hierarchy.head[link]
    work = search(hierarchy, metric, ends, pairs.above_origins, BACKWARD, terms.to_link)
    for origin, node in enumerate(pairs.origin_node):
        to_head = min(distance[node, 1], curves.unmet_time, STEEPEST)
        saving = to_head - distance[node, 0] - curves.base[link]
        is_forward = pairs.way[origin // LANES] == FORWARD
        terms.saving[origin // LANES, origin % LANES] = saving if is_forward else np.inf
    work += _search_around(problem, terms.all_open, terms, link)
    terms.slopes[link] = -_reopening_value(problem, terms, link)[1]
    return work


@inlined
def crude_slope(curves: PriceCurves, link: int, highest_price: float, total_paid: float) -> float:
    """A closed link's slope with no search, as if it were a free ride to everywhere."""
    return slope_at(curves, link, highest_price) if curves.scale[link] > 0 else -total_paid


@inner
def _search_around(problem: FlowProblem, metric: Metric, terms: BoundTerms, link: int) -> int:
    """Find the distances from origins to the link, and from it to destinations."""
    hierarchy, pairs = problem.hierarchy, problem.pairs
    tail, head = hierarchy.tail[link : link + 1], hierarchy.head[link : link + 1]
    work = search(hierarchy, metric, tail, pairs.above_origins, BACKWARD, terms.to_link)
    work += search(hierarchy, metric, head, pairs.above_destinations, FORWARD, terms.from_link)
    return work + pairs.row.size // 2 + 4 * len(pairs.trips)


@inner
def _reopening_value(problem: FlowProblem, terms: BoundTerms, link: int) -> tuple[float, float]:
    """The most that any trip would pay for the link, and what all would save at its empty time.

    The first is no less than that time.
    """
    pairs, base = problem.pairs, problem.curves.base[link]
    distances = terms.to_link.distance, terms.from_link.distance
    for origin, node in enumerate(pairs.origin_node):
        terms.before[origin // LANES, origin % LANES] = distances[pairs.way[origin // LANES]][
            node, 0
        ]
    highest, saved = broadcast(base), broadcast(0.0)
    for block in range(len(pairs.row)):
        onward = distances[1 - pairs.way[block]]
        for destination, node in enumerate(pairs.destination_node):
            row = pairs.row[block, destination]
            if row == 0:
                continue
            after = onward[node, 0]
            worth = load(terms.least_price, row) - load(terms.before, block) - after
            highest = maximum(worth, highest)
            saving = maximum(minimum(load(terms.saving, block), worth - base), 0.0)
            saved = saved + load(pairs.trips, row) * saving
    most = base
    for lane in range(LANES):
        most = max(most, lane_of(highest, lane))
    return most, total(saved)
