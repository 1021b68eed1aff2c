"""Lifted price bounds: each capacity that a link may have gets a price of its own.

A price bound holds every link's price fixed, so it is linear in capacity: it sees no detour when a
link closes, and values a sliver of a bridge at a share of the whole. Here a link's price depends on
its level. Each origin's node potentials follow those prices by an additive rule, which holds for
any mix of levels because each link uses only the reduced cost that the links before it have left
over. This is dual ascent (Balakrishnan, Magnanti and Wong, 1989), and the proof
is in docs/mathematics/protection.md.
"""

from typing import NamedTuple

from conicrisk._arrays import Floats, Ints
from conicrisk._compile import entry, inlined, inner
from conicrisk.traffic._bounds import STEEPEST, search_from_block, slope_at
from conicrisk.traffic._compiled import Index, Records, record
from conicrisk.traffic._lanes import above, broadcast, load, only, total
from conicrisk.traffic._potentials import (
    Duals,
    Regions,
    find_regions,
    movement,
    set_duals,
    use_slack,
)
from conicrisk.traffic._problem import FlowProblem, PriceCurves
from conicrisk.traffic._shortest_paths import Labels, Metric, customize

_BISECTIONS = 8  # any price is valid, and the best is needed only roughly

LIFTING = record(
    ceiling="f8",  # on prices and potentials; at most the time of an unmet trip
    budget="i8",  # of work, after which no further link is lifted
    count="i8",  # of the links to lift, and afterwards of those that were
    constant="f8",
    work="i8",
)


class Liftings(NamedTuple):
    """A row for each bound. For any choice among the `levels` of the links that were lifted,

    least total cost >= constant + their chosen `terms` + slopes @ level of the other links.
    """

    status: Records
    ratios: Floats  # by link, at which the `prices` were found
    prices: Floats
    links: Ints  # in the order in which to lift them
    levels: Floats  # by place in that order, and then by alternative
    terms: Floats
    slopes: Floats


@entry
def lift(
    problem: FlowProblem,
    metric: Metric,
    labels: Labels,
    duals: Duals,
    regions: Regions,
    batch: Liftings,
) -> None:
    curves = problem.curves
    for row in range(len(batch.status)):
        status, ratios, terms = batch.status[row], batch.ratios[row], batch.terms[row]
        for link in range(len(ratios)):
            metric.price[link] = min(batch.prices[row, link], status.ceiling)
        status.work += customize(problem.hierarchy, metric) + 10 * len(ratios)
        for block in range(len(problem.pairs.row)):
            status.work += search_from_block(problem, metric, block, labels) + 4 * len(ratios)
            status.constant += set_duals(
                problem, duals, metric.price, labels, block, status.ceiling
            )
        most, done = status.constant, 0
        while done < status.count and status.work < status.budget:
            link, levels = batch.links[row, done], batch.levels[row, done]
            price, is_linear = metric.price[link], curves.scale[link] == 0
            current = 1.0 if is_linear and ratios[link] > 0 else ratios[link]
            status.work += _lift_link(
                problem, duals, regions, link, price, current, levels, status.ceiling, terms[done]
            )
            for term in terms[done]:
                most += max(term, 0.0)
            done += 1
        status.count = done
        for link in range(len(ratios)):
            # A closed link that never congests has no price: opening it takes the bound to 0.
            is_unpriced = ratios[link] == 0 and curves.scale[link] == 0
            slope = slope_at(curves, link, metric.price[link])
            batch.slopes[row, link] = -most if is_unpriced else slope
        for link in batch.links[row, :done]:
            batch.slopes[row, link] = 0.0


@inlined
def _lift_link(
    problem: FlowProblem,
    duals: Duals,
    regions: Regions,
    link: int,
    price: float,
    current: float,
    levels: Floats,
    ceiling: float,
    terms: Floats,
) -> int:
    """Set a term for each level, and use up the slack that they need. Returns the work done."""
    curves, work, lowest, highest = problem.curves, 0, current, current
    for option, level in enumerate(levels):
        terms[option] = _least_net_cost(curves, link, price, level)
        lowest, highest = min(lowest, level), max(highest, level)
    for farthest in (lowest, highest):
        if farthest == current:
            continue
        rising, used = farthest < current, 0.0
        reach = _reach(curves, link, price, current, farthest, ceiling)
        work += find_regions(problem, duals, regions, link, reach, rising)
        for option, level in enumerate(levels):
            if level == current or (level < current) != rising:
                continue
            if option > 0 and level == levels[option - 1]:
                terms[option] = terms[option - 1]
                continue
            step = _best_step(problem, regions, link, price, level, reach, rising)
            term = _change_in_paid(problem, regions, step, rising)
            if curves.scale[link] > 0:  # any other link is closed, or priced at its cost
                term += _least_net_cost(
                    curves, link, price + step if rising else price - step, level
                )
            if term > terms[option]:
                terms[option], used = term, max(used, step)
            work += 2 * _BISECTIONS * (20 + regions.count[0].destinations)
        if used > 0:
            work += use_slack(problem, duals, regions, link, used, rising)
    return work


@inner
def _least_net_cost(curves: PriceCurves, link: Index, price: float, level: float) -> float:
    """The least of cost - price * flow over the link's flows, at a level."""
    toll, power = price - curves.base[link], curves.power[link]
    if level == 0 or toll <= 0:
        return 0.0
    if curves.scale[link] == 0:
        return -STEEPEST
    flow = level * curves.capacity[link] * (toll / curves.scale[link]) ** (1 / power)
    return -float(min(power / (power + 1) * toll * flow, STEEPEST))


@inlined
def _reach(
    curves: PriceCurves, link: int, price: float, current: float, level: float, ceiling: float
) -> float:
    """The most that the price can usefully move at a new level: as far as if no trip rerouted."""
    if level == 0:
        return ceiling
    toll = max(price - curves.base[link], 0.0)
    return float(min(ceiling, abs(toll * (current / level) ** curves.power[link] - toll)))


@inlined
def _best_step(
    problem: FlowProblem,
    regions: Regions,
    link: int,
    price: float,
    level: float,
    reach: float,
    rising: bool,
) -> float:
    """The change of price at which the trips that want the link are the flow that it supplies."""
    curves = problem.curves
    scale, power, toll = curves.scale[link], curves.power[link], price - curves.base[link]
    if level == 0 or scale == 0:
        return reach
    low = (max(toll if rising else toll - reach, 0.0) / scale) ** (1 / power)
    high = (max(toll + reach if rising else toll, 0.0) / scale) ** (1 / power)
    for _ in range(_BISECTIONS):
        share, demand = (low + high) / 2, broadcast(0.0)
        step = abs(scale * share**power - toll)
        for place in range(regions.count[0].destinations):
            thresholds = load(regions.thresholds, regions.destinations[place, 0])
            wanting = above(thresholds, step) if rising else above(step, thresholds)
            demand = demand + only(
                wanting, load(problem.pairs.trips, regions.destinations[place, 1])
            )
        is_short = total(demand) > share * level * curves.capacity[link]
        low, high = (share, high) if is_short else (low, share)
    return float(min(abs(scale * ((low + high) / 2) ** power - toll), reach))


@inlined
def _change_in_paid(problem: FlowProblem, regions: Regions, step: float, rising: bool) -> float:
    change = broadcast(0.0)
    for place in range(regions.count[0].destinations):
        moved = movement(regions, regions.destinations[place, 0], step, rising)
        change = change + load(problem.pairs.trips, regions.destinations[place, 1]) * moved
    return total(change) if rising else -total(change)
