"""Shortest paths in a contraction hierarchy.

`customize` turns link prices into the weights of the arcs. `search` then finds the distances from
several sources at once, as in PHAST (Delling, Goldberg, Nowatzyk and Werneck, 2011): up from the
sources, and then down in one pass over the nodes that matter.
"""

from typing import NamedTuple

import numpy as np

from conicrisk._arrays import Bools, Floats
from conicrisk._compile import inlined, inner
from conicrisk.traffic._compiled import NONE, Ids, Index
from conicrisk.traffic._hierarchy import DOWN, UP, Hierarchy
from conicrisk.traffic._lanes import LANES, load, minimum, new_lanes, store

# Whether a search finds distances from its sources, or to them.
FORWARD, BACKWARD = np.int64(0), np.int64(1)


class Metric(NamedTuple):
    """A hierarchy's weights under one set of prices."""

    price: Floats  # by link
    weight: Floats  # by arc
    edge_to: Ids  # scratch, by node: the edge to it from the node in hand
    changed: Bools  # scratch, by node: whether the arcs above it have new weights


class Labels(NamedTuple):
    """What a search finds. Each thread needs its own."""

    distance: Floats  # (nodes, LANES)
    upward: Floats  # by upward arcs alone; inf but at the nodes in `visited`
    visited: Ids  # the sources and their ancestors, from the bottom up, and then NONE
    cursors: Ids  # scratch, by lane


def new_metric(hierarchy: Hierarchy) -> Metric:
    nodes = len(hierarchy.parent)
    return Metric(
        price=np.empty(len(hierarchy.tail)),
        weight=np.empty(2 * len(hierarchy.upper)),
        edge_to=np.empty(nodes, np.uint32),
        changed=np.empty(nodes, np.bool_),
    )


def new_labels(hierarchy: Hierarchy) -> Labels:
    nodes = len(hierarchy.parent)
    distance, upward = new_lanes(nodes), new_lanes(nodes)
    upward.fill(np.inf)
    return Labels(distance, upward, np.full(nodes + 1, NONE), np.empty(LANES, np.uint32))


@inlined
def _arc_of(edge: Index, direction: Index) -> Index:
    return np.uint32(2 * np.uint32(edge) + direction)


@inner
def customize(hierarchy: Hierarchy, metric: Metric) -> int:
    """Weigh every arc at `metric.price`. Returns the work done."""
    for arc in range(len(metric.weight)):
        metric.weight[arc] = np.inf
    for link in range(len(hierarchy.arc)):
        if hierarchy.arc[link] != NONE:
            _shorten(metric, hierarchy.arc[link], metric.price[link])
    for node in range(len(metric.changed)):
        _relax_triangles(hierarchy, metric, np.uint32(node))
        metric.changed[node] = True
    for node in range(len(metric.changed)):
        metric.changed[node] = False
    return customization_work(hierarchy)


@inlined
def customization_work(hierarchy: Hierarchy) -> int:
    return hierarchy.triangle_count + 8 * len(hierarchy.upper)


@inlined
def lower_price(hierarchy: Hierarchy, metric: Metric, link: int, price: float) -> None:
    """Update the weights for one cheaper link. Only arcs among its ancestors can change."""
    metric.price[link] = price
    if hierarchy.arc[link] == NONE or not _shorten(metric, hierarchy.arc[link], price):
        return
    lowest = node = min(hierarchy.tail[link], hierarchy.head[link])
    metric.changed[lowest] = True
    while hierarchy.parent[node] != NONE:
        node = hierarchy.parent[node]
        metric.changed[node] = _relax_triangles(hierarchy, metric, node)
    while lowest != NONE:
        metric.changed[lowest] = False
        lowest = hierarchy.parent[lowest]


@inlined
def _shorten(metric: Metric, arc: Index, weight: float) -> bool:
    old = metric.weight[arc]
    metric.weight[arc] = weight if weight < old else old
    return bool(weight < old)


@inlined
def _relax_triangles(hierarchy: Hierarchy, metric: Metric, node: Index) -> bool:
    """Shorten the arcs above `node` by way of changed nodes below it. Returns whether any was."""
    weight, shortened = metric.weight, False
    for edge in range(hierarchy.first_above[node], hierarchy.first_above[node + 1]):
        metric.edge_to[hierarchy.upper[edge]] = edge
    for position in range(hierarchy.first_below[node], hierarchy.first_below[node + 1]):
        near = hierarchy.below[position]
        bottom = hierarchy.lower[near]
        if not metric.changed[bottom]:
            continue
        rising, falling = weight[_arc_of(near, UP)], weight[_arc_of(near, DOWN)]
        for far in range(np.uint32(near + 1), hierarchy.first_above[bottom + 1]):
            edge = metric.edge_to[hierarchy.upper[far]]
            up, down = falling + weight[_arc_of(far, UP)], weight[_arc_of(far, DOWN)] + rising
            shortened |= _shorten(metric, _arc_of(edge, UP), up)
            shortened |= _shorten(metric, _arc_of(edge, DOWN), down)
    return shortened


@inner
def search(
    hierarchy: Hierarchy, metric: Metric, sources: Ids, targets: Ids, way: Index, labels: Labels
) -> int:
    """Label `targets` with their distances, a lane for each source. Returns the work done.

    The targets must include their ancestors, and be listed from the top down.
    """
    first, upper, (distance, upward, visited, _) = hierarchy.first_above, hierarchy.upper, labels
    _begin_search(hierarchy, sources, labels)
    relaxed: Index = 0
    for node in visited:
        if node == NONE:
            break
        reached = load(upward, node)
        for edge in range(first[node], first[node + 1]):
            through = reached + metric.weight[_arc_of(edge, UP ^ way)]
            store(upward, upper[edge], minimum(through, load(upward, upper[edge])))
        relaxed += np.int64(first[node + 1] - first[node])
    for node in targets:
        reached = load(upward, node)
        for edge in range(first[node], first[node + 1]):
            through = load(distance, upper[edge]) + metric.weight[_arc_of(edge, DOWN ^ way)]
            reached = minimum(through, reached)
        store(distance, node, reached)
        relaxed += np.int64(first[node + 1] - first[node])
    return int(2 * relaxed + 8 * len(targets))


@inlined
def _begin_search(hierarchy: Hierarchy, sources: Ids, labels: Labels) -> None:
    """Clear the last search's labels, and list the nodes that this one will climb through."""
    for node in labels.visited:
        if node == NONE:
            break
        store(labels.upward, node, np.inf)
    cursors = labels.cursors[: len(sources)]
    for lane, source in enumerate(sources):
        labels.upward[source, lane], cursors[lane] = 0.0, source
    for position in range(len(labels.visited)):  # merge the sources' ways up the elimination tree
        lowest = NONE
        for node in cursors:
            lowest = min(lowest, node)
        labels.visited[position] = lowest
        if lowest == NONE:
            break
        parent = hierarchy.parent[lowest]
        for lane in range(len(cursors)):
            cursors[lane] = parent if cursors[lane] == lowest else cursors[lane]
