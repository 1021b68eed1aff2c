"""The shape of a customizable contraction hierarchy (Dibbelt, Strasser and Wagner, 2016).

Nodes are eliminated one by one, and the remaining neighbours of each are joined by shortcuts. Any
shortest path can then be written as arcs that go up the order of elimination, followed by arcs
that go down. The shape depends on the links alone, so it serves under all prices and closures.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.csgraph import depth_first_order
from scipy.sparse.linalg import splu

from conicrisk._arrays import Ints
from conicrisk.traffic._compiled import NONE, Ids

UP, DOWN = 0, 1


class Hierarchy(NamedTuple):
    """Nodes are numbered in order of elimination. Edge e gives arcs 2 * e + UP and 2 * e + DOWN."""

    lower: Ids  # the ends of each edge, sorted by `lower` and then by `upper`
    upper: Ids
    first_above: Ids  # node n is the lower end of edges first_above[n] to first_above[n + 1] - 1
    first_below: Ids  # and the upper end of edges below[first_below[n] : first_below[n + 1]]
    below: Ids
    parent: Ids  # in the elimination tree; the nodes above a node are among its ancestors
    tail: Ids  # by link
    head: Ids
    arc: Ids  # NONE for a link from a node to itself
    triangle_count: int


def elimination_ranks(tail: Ints, head: Ints, node_count: int) -> Ints:
    """Each node's place in a minimum-degree order, which keeps the shortcuts few."""
    # SciPy offers the order only as part of a factorisation, here of the Laplacian plus identity.
    nodes = np.arange(node_count)
    rows, columns = np.concatenate([tail, head, nodes]), np.concatenate([head, tail, nodes])
    values = np.concatenate([np.full(2 * len(tail), -1.0), np.bincount(rows)])
    matrix = csc_array((values, (rows.astype(np.int32), columns.astype(np.int32))))
    options = {"SymmetricMode": True}
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, options=options)
    return factors.perm_c.astype(np.int64)


def contract(tail: Ints, head: Ints, node_count: int) -> Hierarchy:
    """Eliminate the nodes in the order of their numbers."""
    low, high = np.minimum(tail, head), np.maximum(tail, head)
    above: list[set[int]] = [set() for _ in range(node_count)]
    for node, neighbour in zip(low.tolist(), high.tolist(), strict=True):
        above[node].add(neighbour)
    parent = np.full(node_count, NONE)
    for node, neighbours in enumerate(above):
        neighbours.discard(node)
        if neighbours:  # the lowest of them inherits the others, and passes them on in its turn
            parent[node] = lowest = min(neighbours)
            above[lowest] |= neighbours
    degree = np.array([len(neighbours) for neighbours in above])
    lower = np.repeat(np.arange(node_count), degree)
    upper = np.fromiter(chain.from_iterable(map(sorted, above)), np.int64, len(lower))
    edge = np.searchsorted(lower * node_count + upper, low * node_count + high)
    below, nodes = np.argsort(upper, kind="stable"), np.arange(node_count + 1)
    arc = np.where(tail == head, NONE, 2 * edge + (tail > head))
    return Hierarchy(
        lower=lower.astype(np.uint32),
        upper=upper.astype(np.uint32),
        first_above=np.searchsorted(lower, nodes).astype(np.uint32),
        first_below=np.searchsorted(upper[below], nodes).astype(np.uint32),
        below=below.astype(np.uint32),
        parent=parent,
        tail=tail.astype(np.uint32),
        head=head.astype(np.uint32),
        arc=arc.astype(np.uint32),
        triangle_count=int(degree @ (degree - 1)) // 2,
    )


def depth_first_ranks(hierarchy: Hierarchy) -> Ints:
    """Each node's place in a walk through the elimination tree, which keeps neighbours together."""
    count = len(hierarchy.parent)
    ends = np.minimum(hierarchy.parent, count).astype(np.int32), np.arange(count, dtype=np.int32)
    tree = csc_array((np.ones(count), ends), shape=(count + 1, count + 1))
    return np.argsort(depth_first_order(tree, count, return_predecessors=False)[1:])


def with_ancestors(hierarchy: Hierarchy, nodes: Ints) -> Ids:
    """These nodes and all that lie above them, from the top down."""
    parent, found = hierarchy.parent.tolist(), {int(NONE)}
    for node in np.unique(nodes).tolist():
        while node not in found:
            found.add(node)
            node = parent[node]
    return np.array(sorted(found, reverse=True)[1:], np.uint32)
