"""The branch-and-bound tree: its nodes, and the order in which the open ones are taken."""

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from conicrisk._arrays import Bools
from conicrisk.search._simplex import MasterRows
from conicrisk.search._tuning import (
    CROWDED_TREE,
    FULL_PLUNGE_EVERY,
    PLUNGE_NODES,
    PLUNGE_SHARE,
    ROW_MEMORY,
)


@dataclass(eq=False, slots=True)
class Node:
    """The plans that use only `allowed` options. None of them costs less than `bound`."""

    allowed: Bools
    bound: float = -np.inf
    #: The least that a risk term adds which is not convex, and so is in no row.
    offset: float = -np.inf
    #: By scenario, whether it must stay within a level or may pass it; see `NonconvexRisk`.
    sides: NDArray[np.int8] | None = None
    #: The rows that bounded its parent, to start from.
    rows: MasterRows | None = None
    #: The split that made it, its side, how far the parent's point moved, and from what bound.
    origin: tuple[int, int, float, float] | None = None


class Tree:
    """Best-bound search with plunging: depth first below the node of least bound, for a while."""

    def __init__(self, nodes: list[Node], closed_bound: float = np.inf) -> None:
        self._heap: list[tuple[float, int, Node]] = []
        self._order = itertools.count()
        self._plunge: list[Node] = []  # its last node is the one being explored
        self._plunges, self._nodes_left, self._deepest, self._row_bytes = 0, 0, np.inf, 0
        #: The least bound among the nodes and options that have been pruned.
        self.closed_bound = closed_bound
        for node in nodes:
            self._push(node)

    def __iter__(self) -> Iterator[Node]:
        return itertools.chain((node for _, _, node in self._heap), self._plunge)

    @property
    def waiting_bound(self) -> float:
        """The least bound among the open nodes outside the plunge."""
        return self._heap[0][0] if self._heap else np.inf

    @property
    def open_bound(self) -> float:
        return min([self.waiting_bound, *(node.bound for node in self._plunge)])

    def select(self, cutoff: float) -> Node:
        """The next node to explore. It stays open until it is replaced, pruned or postponed."""
        plunge = self._plunge
        while plunge and (self._nodes_left <= 0 or plunge[-1].bound > self._deepest):
            self._push(plunge.pop())
        if not plunge:
            plunge.append(heapq.heappop(self._heap)[2])
            self._row_bytes -= _row_bytes(plunge[0])
            crowding, least = len(self._heap) // CROWDED_TREE, plunge[0].bound
            is_full = crowding or self._plunges % FULL_PLUNGE_EVERY == 0 or least == -np.inf
            self._deepest = np.inf if is_full else least + PLUNGE_SHARE * (cutoff - least)
            self._nodes_left = PLUNGE_NODES * (1 + 3 * crowding) ** 2
            self._nodes_left += len(plunge[0].allowed) if cutoff == np.inf else 0
            self._plunges += 1
        self._nodes_left -= 1
        return plunge[-1]

    def replace(self, children: list[Node]) -> None:
        """Replace the selected node by its children, of which the last is explored first."""
        self._plunge[-1:] = children

    def prune(self) -> None:
        """Close the selected node, at its bound."""
        self.close(self._plunge.pop().bound)

    def postpone(self) -> None:
        """Let the selected node wait until its bound is the least."""
        self._push(self._plunge.pop())

    def close(self, bound: float) -> None:
        """Record that some plans were dropped, none of which costs less than `bound`."""
        self.closed_bound = min(self.closed_bound, bound)

    def _push(self, node: Node) -> None:
        if self._row_bytes > ROW_MEMORY:
            node.rows = None
        self._row_bytes += _row_bytes(node)
        heapq.heappush(self._heap, (node.bound, -next(self._order), node))


def _row_bytes(node: Node) -> int:
    """Siblings share their rows, but often only one of them waits."""
    return 0 if node.rows is None else node.rows.entries.nbytes
