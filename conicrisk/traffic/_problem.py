"""Roads and trips, as the kernels read them. Nothing here changes during a solve."""

from typing import NamedTuple

import numpy as np

from conicrisk._arrays import Floats, Ints
from conicrisk.traffic._compiled import NONE, Ids
from conicrisk.traffic._hierarchy import (
    Hierarchy,
    contract,
    depth_first_ranks,
    elimination_ranks,
    with_ancestors,
)
from conicrisk.traffic._lanes import LANES, new_lanes
from conicrisk.traffic._roads import Demand, Roads


class Pairs(NamedTuple):
    """Trips that need a road. Origin o is lane o % LANES of *block* o // LANES."""

    origin_node: Ids  # by origin
    destination_node: Ids  # by destination
    destination_at: Ids  # by node, or NONE
    row: Ids  # (blocks, destinations): of `trips`, whose row 0 is all 0
    trips: Floats
    above_origins: Ids  # the nodes that a search must label to reach all origins
    above_destinations: Ids
    all_nodes: Ids


class Adjacency(NamedTuple):
    """Node n has the links `links[first[n] : first[n + 1]]`, whose other ends are `ends`."""

    first: Ids
    links: Ids
    ends: Ids


class PriceCurves(NamedTuple):
    """Prices, by link: base + scale * (flow / (ratio * capacity)) ** power.

    The price is a link's time under user routing and its marginal cost under system routing.
    After the roads' links comes an *unmet link* for each destination: trips that are not made take
    it straight from their origin, at `unmet_time`.
    """

    base: Floats
    scale: Floats  # 0 unless congestible
    power: Floats
    capacity: Floats
    unmet_time: float
    system: bool


class FlowProblem(NamedTuple):
    """Links are numbered as in `Roads`, and nodes as in `hierarchy`."""

    hierarchy: Hierarchy
    inward: Adjacency
    outward: Adjacency
    pairs: Pairs
    curves: PriceCurves


def flow_problem(
    roads: Roads, demand: Demand, *, system: bool, unmet_time: float
) -> tuple[FlowProblem, Ints]:
    """Also the place in `pairs.trips.flat` of each pair that needs a road."""
    # Links leave an impassable node from a copy of it, which no link enters.
    impassable = np.flatnonzero(~roads.passable)
    departure, nodes = np.arange(roads.node_count), roads.node_count + len(impassable)
    departure[impassable] = np.arange(roads.node_count, nodes)
    rank, moving = elimination_ranks(departure[roads.tail], roads.head, nodes), demand.moving
    tail, head = rank[departure[roads.tail]], rank[roads.head]
    origin, destination = rank[departure[demand.origin[moving]]], rank[demand.destination[moving]]
    # Work grows with the origins. If there are fewer destinations, every trip is run backwards.
    if np.count_nonzero(np.bincount(destination)) < np.count_nonzero(np.bincount(origin)):
        tail, head, origin, destination = head, tail, destination, origin
    hierarchy = contract(tail, head, nodes)
    pairs, places = _pairs(hierarchy, origin, destination, demand.trips[moving])

    scale = roads.free_flow_time * roads.b * (roads.power + 1 if system else 1)
    unmet_links = np.ones(len(pairs.destination_node))
    curves = PriceCurves(
        base=np.append(roads.empty_time, unmet_time * unmet_links),
        scale=np.append(np.where(roads.congestible, scale, 0.0), 0 * unmet_links),
        power=np.append(np.where(roads.congestible, roads.power, 1.0), unmet_links),
        capacity=np.append(roads.capacity, unmet_links),
        unmet_time=float(unmet_time),
        system=system,
    )
    inward, outward = _adjacency(head, tail, nodes), _adjacency(tail, head, nodes)
    return FlowProblem(hierarchy, inward, outward, pairs, curves), places


def _pairs(
    hierarchy: Hierarchy, origin: Ints, destination: Ints, trips: Floats
) -> tuple[Pairs, Ints]:
    origins, destinations = (np.flatnonzero(np.bincount(ends)) for ends in (origin, destination))
    # Neighbours use much the same links, so they share a block.
    origins = origins[np.argsort(depth_first_ranks(hierarchy)[origins])]
    origin_at, destination_at = np.full((2, len(hierarchy.parent)), NONE)
    origin_at[origins], destination_at[destinations] = (
        np.arange(len(origins)),
        np.arange(len(destinations)),
    )
    cells = origin_at[origin] // LANES, destination_at[destination]
    row = np.zeros((-(-len(origins) // LANES), len(destinations)), np.uint32)
    row[cells] = 1
    row *= row.cumsum(dtype=np.uint32).reshape(row.shape)
    places = LANES * row[cells].astype(np.int64) + origin_at[origin] % LANES
    table = new_lanes(1 + int(np.count_nonzero(row)))
    table[:] = np.bincount(places, trips, table.size).reshape(table.shape)
    pairs = Pairs(
        origin_node=origins.astype(np.uint32),
        destination_node=destinations.astype(np.uint32),
        destination_at=destination_at,
        row=row,
        trips=table,
        above_origins=with_ancestors(hierarchy, origins),
        above_destinations=with_ancestors(hierarchy, destinations),
        all_nodes=np.arange(len(hierarchy.parent) - 1, -1, -1).astype(np.uint32),
    )
    return pairs, places


def _adjacency(own: Ints, other: Ints, nodes: int) -> Adjacency:
    links = np.argsort(own, kind="stable")
    first = own[links].searchsorted(np.arange(nodes + 1))
    return Adjacency(*(numbers.astype(np.uint32) for numbers in (first, links, other[links])))
