"""Branching: which decision to split, and which options reduced costs rule out."""

import math

import numpy as np

from conicrisk._arrays import Bools, Floats, Ints
from conicrisk._compile import kernel
from conicrisk.search._master import Master, NodeRelaxation
from conicrisk.search._state import SearchState
from conicrisk.search._tree import Node
from conicrisk.search._tuning import (
    BRANCHING_TOLERANCE,
    LEAST_MOVE,
    MOST_PROBES,
    PRIOR_TRIALS,
    PROBE_ROWS,
    PROBING_EFFORT,
    RELIABLE_TRIALS,
)


class Brancher:
    """Splits a decision's options into the cheaper and the more expensive ones.

    Split k falls after the k-th option, once each decision's are in order of cost. It is chosen by
    pseudo-costs, which start from strong branching (Achterberg, Koch and Martin, 2005).
    """

    def __init__(self, state: SearchState, master: Master) -> None:
        self._state, self._master, stage = state, master, state.problem.first_stage
        self._starts, self._discrete = stage.starts, master.discrete
        self._decision = np.repeat(np.arange(len(stage.starts) - 1), np.diff(stage.starts))
        self._order = np.lexsort((*stage.rows[:1], stage.cost, self._decision))
        self._gains = np.zeros((2, len(stage.cost)))
        self._trials = np.zeros((2, len(stage.cost)))

    def children(self, relaxation: NodeRelaxation) -> list[Node] | None:
        """Nodes that cover the node's plans below the cutoff, the better last. None at a leaf."""
        node, point = relaxation.node, relaxation.point
        node.rows = relaxation.program.useful_rows()
        self._fix_by_reduced_cost(relaxation)
        nonconvex = self._master.nonconvex
        return (
            (nonconvex.split(node, point) if nonconvex.branches_first else None)
            or self._fractional_split(node, point, relaxation.bound)
            or nonconvex.split(node, point)
            or self._widest_split(node, point)
        )

    def observe(self, relaxation: NodeRelaxation) -> None:
        """Record the bound that a new child reached. Far past the cutoff is no better than near."""
        node = relaxation.node
        if node.origin is not None:
            (split, side, move, parent_bound), node.origin = node.origin, None
            bound = max(relaxation.bound, parent_bound)
            if math.isfinite(
                gain := min(bound - parent_bound, 2 * (self._state.cutoff - parent_bound))
            ):
                self._gains[side, split] += max(gain, 0.0) / max(move, LEAST_MOVE)
                self._trials[side, split] += 1

    def _fix_by_reduced_cost(self, relaxation: NodeRelaxation) -> None:
        """An option whose reduced cost takes the bound to the cutoff is of no use in the node."""
        bounds = relaxation.value + relaxation.node.offset + relaxation.program.reduced_costs
        useless = (bounds >= self._state.cutoff) & relaxation.node.allowed & self._discrete
        useless &= relaxation.point == 0
        if useless.any():
            self._state.tree.close(bounds[useless].min())
            relaxation.node.allowed &= ~useless

    def _fractional_split(self, node: Node, point: Floats, bound: float) -> list[Node] | None:
        """Two children that both exclude `point`."""
        cheaper = np.zeros(len(point))
        arguments = self._starts, self._order, node.allowed & self._discrete, point, cheaper
        split, better, untried = _best_split(*arguments, self._gains, self._trials)
        if split < 0:
            return None
        if untried:
            self._probe(node, cheaper, bound)
            split, better, _ = _best_split(*arguments, self._gains, self._trials)
        children = self._children(node, split, float(cheaper[split]), bound)
        return children if better else children[::-1]

    def _probe(self, node: Node, cheaper: Floats, bound: float) -> None:
        """Strong branching, on the most fractional splits whose pseudo-costs are not reliable."""
        untried = np.flatnonzero((cheaper > 0) & (self._trials.min(axis=0) < RELIABLE_TRIALS))
        probes = min(MOST_PROBES, int(PROBING_EFFORT / (self._master.cuts.effort + 1)))
        for split in untried[np.argsort(np.abs(cheaper[untried] - 0.5), kind="stable")][:probes]:
            for child in self._children(node, split, cheaper[split], bound):
                if (trial := self._master.relax(child)) is not None:
                    self._master.solve(trial, self._state.cutoff, rows=PROBE_ROWS)
                    self.observe(trial)

    def _widest_split(self, node: Node, point: Floats) -> list[Node] | None:
        """Halve the free decision whose options differ most in the objective's row."""
        starts, row = self._starts[:-1], node.rows.objectives[0] if node.rows else point
        free = np.add.reduceat(node.allowed & self._discrete, starts) > 1
        if not free.any():
            return None
        highest = np.maximum.reduceat(np.where(node.allowed, row, -np.inf), starts)
        lowest = np.minimum.reduceat(np.where(node.allowed, row, np.inf), starts)
        decision = np.argmax(np.where(free, highest - lowest, -1.0))
        places = np.flatnonzero((self._decision == decision) & node.allowed[self._order])
        children = self._children(node, places[len(places) // 2 - 1], None, 0.0)
        return sorted(children, key=lambda child: point @ child.allowed)

    def _children(self, node: Node, split: int, cheaper: float | None, bound: float) -> list[Node]:
        """The cheaper side and the other. `cheaper` is the share of the point on the first."""
        decision = self._decision[split]
        dropped = (
            self._order[split + 1 : self._starts[decision + 1]],
            self._order[self._starts[decision] : split + 1],
        )
        children = []
        for side, options in enumerate(dropped):
            allowed = node.allowed.copy()
            allowed[options] = False
            origin = None if cheaper is None else (split, side, abs(1 - side - cheaper), bound)
            children.append(Node(allowed, node.bound, node.offset, node.sides, node.rows, origin))
        return children


@kernel
def _best_split(
    starts: Ints,
    order: Ints,
    candidates: Bools,
    point: Floats,
    cheaper: Floats,
    gains: Floats,
    trials: Floats,
) -> tuple[int, int, bool]:
    """The fractional split with the greatest product of expected gains, or -1; its side of lower
    gain; and whether strong branching might change the choice.

    `cheaper` gets the point's share on the cheaper side of each fractional split.
    """
    typical = gains.sum() / trials.sum() if gains.sum() > 0 else 1.0
    best, better, greatest, count, untried = -1, 0, -1.0, 0, False
    for decision in range(len(starts) - 1):
        share = 0.0
        for split in range(starts[decision], starts[decision + 1]):
            share += point[order[split]]
            if candidates[order[split]] and abs(share - 0.5) < 0.5 - BRANCHING_TOLERANCE:
                cheaper[split], count = share, count + 1
                untried |= min(trials[0, split], trials[1, split]) < RELIABLE_TRIALS
                down = (gains[0, split] + PRIOR_TRIALS * typical) / (
                    trials[0, split] + PRIOR_TRIALS
                )
                up = (gains[1, split] + PRIOR_TRIALS * typical) / (trials[1, split] + PRIOR_TRIALS)
                down, up = down * (1 - share), up * share
                if down * up > greatest:
                    best, better, greatest = split, int(down > up), down * up
    return best, better, untried and count > 1
