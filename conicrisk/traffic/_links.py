"""Flows on links, and the prices that they set."""

import numpy as np

from conicrisk._arrays import Floats
from conicrisk._compile import inlined, inner
from conicrisk.traffic._compiled import Ids, Records, record
from conicrisk.traffic._problem import PriceCurves

# Prices that differ by less than this share are equal but for rounding.
ROUNDING = 4e-16
# Congestion multiplies a link's scale by no more than this, so that no sum of prices overflows.
_MOST_CONGESTION = 1e250

# A link's state in a solve, with a copy of its curve so that repricing reads one cache line.
LINK = record(
    flow="f8",
    price="f8",
    slope="f8",  # of the price against the flow
    empty_price="f8",  # inf if closed
    inverse_capacity="f8",  # 1 / (ratio * capacity); 0 if the price is constant
    scale="f8",
    power="f8",
    ratio="f8",
)


@inner
def set_capacities(curves: PriceCurves, ratios: Floats, links: Records) -> None:
    """Give the roads' links their ratios."""
    for number in range(len(links)):
        link, ratio = links[number], ratios[number] if number < len(ratios) else 1.0
        link.ratio, link.scale, link.power = ratio, curves.scale[number], curves.power[number]
        link.empty_price = curves.base[number] if ratio > 0 else np.inf
        varies = ratio > 0 and link.scale > 0
        link.inverse_capacity = min(1 / (ratio * curves.capacity[number]), 1e300) if varies else 0


@inlined
def delay(link: Records, flow: float) -> float:
    """What congestion adds to the link's price."""
    load = flow * link.inverse_capacity
    if load <= 0:
        return 0.0
    growth = (load * load) * (load * load) if link.power == 4 else load**link.power
    return float(link.scale * min(growth, _MOST_CONGESTION))


@inlined
def flow_at(link: Records, added: float) -> float:
    """The inverse of `delay`, for a link whose price varies."""
    return float((added / link.scale) ** (1 / link.power) / link.inverse_capacity)


@inlined
def reprice(link: Records, flow: float) -> None:
    """Set the link's price and slope to those at `flow`."""
    added = delay(link, flow)
    link.price = link.empty_price + added
    link.slope = link.power * added / flow if added > 0 else 0.0


@inlined
def add_flow(link: Records, amount: float) -> None:
    link.flow = max(link.flow + amount, 0.0)


@inlined
def add_along(links: Records, segment: Ids, amount: float) -> None:
    """Add flow to each of these links, and price them."""
    for number in segment:
        add_flow(links[number], amount)
        reprice(links[number], links[number].flow)


@inlined
def greatest_flow(links: Records) -> float:
    greatest = 0.0
    for link in links:
        greatest = max(greatest, link.flow)
    return greatest


@inlined
def price_of(links: Records, segment: Ids) -> tuple[float, float]:
    """The price of a list of links, and its slope."""
    price = slope = 0.0
    for number in segment:
        price += links[number].price
        slope += links[number].slope
    return price, slope


@inner
def objective_and_cost(curves: PriceCurves, links: Records) -> tuple[float, float]:
    """The objective, which is the sum of the prices' integrals, and the total cost."""
    paid = integral = 0.0
    for link in links:
        if link.flow > 0 and link.empty_price < np.inf:
            added = delay(link, link.flow)
            paid += link.flow * (link.empty_price + added)
            integral += link.flow * (link.empty_price + added / (link.power + 1))
    return integral, integral if curves.system else paid
