"""Roads and trips, as the kernels read them. Nothing here changes during a solve."""

from typing import NamedTuple

import numpy as np

from conicrisk._arrays import Bools, Floats, Ints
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

# Trips are run backwards only if that leaves at most this share of the blocks.
_SHARE_OF_BLOCKS = 0.75


class Pairs(NamedTuple):
    """Trips that need a road. Origin o is lane o % LANES of *block* o // LANES.

    Work grows with the blocks. So trips from many origins to one destination may be run backwards:
    to the kernels, that destination is then an origin, in a block whose links are reversed.
    """

    way: Ints  # by block: FORWARD or BACKWARD
    origin_node: Ids  # by origin
    destination_node: Ids  # by destination
    destination_at: Ids  # by node, or NONE
    row: Ids  # (blocks, destinations): of `trips`, whose row 0 is all 0
    trips: Floats
    above_origins: Ids  # the nodes that a search must label to reach where trips truly begin
    above_destinations: Ids
    all_nodes: Ids


class Adjacency(NamedTuple):
    """Node n has the links `links[first[n] : first[n + 1]]`, whose other ends are `ends`."""

    first: Ids
    links: Ids
    ends: Ids


class Graph(NamedTuple):
    tail: Ids  # by link
    head: Ids
    inward: Adjacency
    outward: Adjacency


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
    graphs: tuple[Graph, Graph]  # by way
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
    forward = Graph(hierarchy.tail, hierarchy.head, inward, outward)
    backward = Graph(hierarchy.head, hierarchy.tail, outward, inward)
    return FlowProblem(hierarchy, (forward, backward), pairs, curves), places


def _pairs(
    hierarchy: Hierarchy, origin: Ints, destination: Ints, trips: Floats
) -> tuple[Pairs, Ints]:
    nodes, way = len(hierarchy.parent), _is_backward(origin, destination).astype(np.int64)
    root, end = np.where(way, [destination, origin], [origin, destination])
    ranks, destinations = depth_first_ranks(hierarchy), _distinct(end)
    groups: list[Ints] = []
    number = np.empty(len(root), np.int64)
    for own in (way == 0, way == 1):
        # Neighbours use much the same links, so they share a block. Spare lanes get no trips.
        group, place = _distinct(root[own]), np.empty(nodes, np.int64)
        group = group[np.argsort(ranks[group])]
        place[group] = np.arange(len(group))
        number[own] = sum(len(earlier) for earlier in groups) + place[root[own]]
        groups.append(np.append(group, group[-1:].repeat(-len(group) % LANES)))
    origins, destination_at = np.concatenate(groups), np.full(nodes, NONE)
    destination_at[destinations] = np.arange(len(destinations))
    cells = number // LANES, destination_at[end]
    row = np.zeros((len(origins) // LANES, len(destinations)), np.uint32)
    row[cells] = 1
    row *= row.cumsum(dtype=np.uint32).reshape(row.shape)
    places = LANES * row[cells].astype(np.int64) + number % LANES
    table = new_lanes(1 + int(np.count_nonzero(row)))
    table[:] = np.bincount(places, trips, table.size).reshape(table.shape)
    pairs = Pairs(
        way=np.repeat(np.arange(2, dtype=np.int64), [len(group) // LANES for group in groups]),
        origin_node=origins.astype(np.uint32),
        destination_node=destinations.astype(np.uint32),
        destination_at=destination_at,
        row=row,
        trips=table,
        above_origins=with_ancestors(hierarchy, origin),
        above_destinations=with_ancestors(hierarchy, destination),
        all_nodes=np.arange(nodes - 1, -1, -1).astype(np.uint32),
    )
    return pairs, places


def _is_backward(origin: Ints, destination: Ints) -> Bools:
    """For each pair, whether to run it from its destination: if that is the end with more pairs."""

    def blocks(roots: Ints) -> int:
        return -(-len(_distinct(roots)) // LANES)

    is_busier: Bools = np.bincount(destination)[destination] > np.bincount(origin)[origin]
    left = blocks(origin[~is_busier]) + blocks(destination[is_busier])
    return is_busier & (left <= _SHARE_OF_BLOCKS * blocks(origin))


def _distinct(nodes: Ints) -> Ints:
    return np.flatnonzero(np.bincount(nodes))


def _adjacency(own: Ints, other: Ints, nodes: int) -> Adjacency:
    links = np.argsort(own, kind="stable")
    first = own[links].searchsorted(np.arange(nodes + 1))
    return Adjacency(*(numbers.astype(np.uint32) for numbers in (first, links, other[links])))
