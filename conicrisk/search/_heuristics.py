"""Primal heuristics. They suggest plans to price, and never enter a bound."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol

import numpy as np

from conicrisk._arrays import Floats, Ints
from conicrisk.risk import Expectation
from conicrisk.search._cut_pool import CutPool
from conicrisk.search._local_search import Neighbourhood
from conicrisk.search._master import Master, NodeRelaxation
from conicrisk.search._pricing import Pricer
from conicrisk.search._separation import Separator
from conicrisk.search._state import SearchState
from conicrisk.search._tree import Node
from conicrisk.search._tuning import (
    DIVE_CLOSENESS,
    DIVE_SPACING,
    ROUNDS_BETWEEN_DIVES,
)


class Heuristic(Protocol):
    def run(self, relaxation: NodeRelaxation) -> None:
        """Called after each solve of a node's relaxation. It decides itself whether it is due."""


def dive(master: Master, start: Node) -> Floats | None:
    """Fractional diving: round an expensive decision that is nearly made, and solve again."""
    stage, starts = master.problem.first_stage, master.problem.first_stage.starts
    sizes = np.vstack([stage.cost, stage.rows[:1]]).sum(axis=0)
    ranges = np.maximum.reduceat(sizes, starts[:-1]) - np.minimum.reduceat(sizes, starts[:-1])
    node, other = replace(start, allowed=start.allowed.copy(), bound=-np.inf, origin=None), None
    for _ in range(2 * len(stage.cost)):
        relaxation = master.relax(node)
        if relaxation is None or not master.solve(relaxation, np.inf, closeness=DIVE_CLOSENESS):
            if other is None:
                return None
            node, other = other, None
            continue
        point, node.rows = relaxation.point, relaxation.program.useful_rows()
        if master.is_plan(point):
            return point
        largest = np.maximum.reduceat(np.where(master.discrete, point, 1.0), starts[:-1])
        decision = np.argmax(np.where(largest < 1, ranges * largest**3, -1.0))
        own = slice(starts[decision], starts[decision + 1])
        option = own.start + point[own].argmax()
        other = replace(node, allowed=node.allowed.copy())
        other.allowed[option] = node.allowed[own] = False
        node.allowed[option] = True
    return None


def guessed_plan(state: SearchState, guess: Floats, poll: Callable[[], None]) -> Floats | None:
    """The plan that a dive finds on guessed costs: in effect, a ranking by benefit-cost ratio."""
    problem, root = state.problem, Node(state.undominated)
    pool = CutPool(problem.first_stage.starts, state.relevant)
    risk = problem.risk if problem.risk.convex else Expectation()
    master = Master(replace(problem, risk=risk, risk_limits=()), pool, poll)
    pool.add(np.arange(len(guess)), guess, master.centre(root.allowed), solved=False)
    return dive(master, root)


def ideal_point(starts: Ints, guess: Floats) -> Floats:
    """The point at which each decision takes its best option by the guess, whatever it costs."""
    totals, point = guess.sum(axis=0), np.zeros(guess.shape[1])
    point[[first + totals[first:end].argmin() for first, end in pairwise(starts)]] = 1.0
    return point


@dataclass
class Diving:
    """Dives now and then between the root's rounds of cuts, and ever more seldom in the tree."""

    state: SearchState
    separator: Separator
    master: Master
    pricer: Pricer
    neighbourhood: Neighbourhood
    _next_round: int = ROUNDS_BETWEEN_DIVES
    _next_node: int = 1

    def run(self, relaxation: NodeRelaxation) -> None:
        state, separator = self.state, self.separator
        if separator.rounds >= self._next_round:
            self._next_round = separator.rounds + ROUNDS_BETWEEN_DIVES
        elif state.nodes > self._next_node:
            self._next_node = state.nodes * DIVE_SPACING if state.incumbent else state.nodes + 3
        else:
            return
        node = replace(relaxation.node, rows=relaxation.program.useful_rows())
        self.master.nonconvex.restrict(node, relaxation.point)
        if (plan := dive(self.master, node)) is not None:
            self.pricer.suggest(self.neighbourhood.descend(plan))


@dataclass
class Refinement:
    """Prices the incumbent again once its own error may be much of the gap."""

    state: SearchState
    pricer: Pricer

    def run(self, relaxation: NodeRelaxation) -> None:
        best = self.state.incumbent
        if best is not None and best.accuracy > self.state.accuracy(self.state.gap / 2):
            self.pricer.refine(self.state.working_accuracy(self.state.gap))
