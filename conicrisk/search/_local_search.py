"""Local search: changing one decision of a plan, or two."""

from dataclasses import dataclass, field

import numpy as np

from conicrisk._arrays import Floats, Ints
from conicrisk.search._master import Master, NodeRelaxation
from conicrisk.search._pricing import Pricer
from conicrisk.search._separation import Separator
from conicrisk.search._state import SearchState
from conicrisk.search._subproblems import Subproblems
from conicrisk.search._tuning import (
    LEAST_RADIUS,
    LIMIT_TOLERANCE,
    LOCAL_SEARCH_SHARE,
    NEIGHBOURS,
    PAIRED_CHANGES,
    ROUNDS_BEFORE_LOCAL_SEARCH,
    ROW_EFFORT,
)


class Neighbourhood:
    """The plans near a plan, as the cuts judge them. It solves no subproblem."""

    def __init__(self, state: SearchState, master: Master) -> None:
        self._state, self._master, starts = state, master, state.problem.first_stage.starts
        self._owners = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        self.effort = 0.0

    def descend(self, plan: Floats, radius: float = np.inf) -> Floats:
        """Move to better neighbours until there is none, or `radius` decisions have changed."""
        value, centre, start = self.value(plan), plan, None
        while plan is not start:
            start = plan
            for move in self.moves(start):
                if (own := self.value(neighbour := self.moved(plan, move))) < value:
                    plan, value = neighbour, own
                if _distance(plan, centre) >= radius:
                    return plan
        return plan

    def value(self, plan: Floats) -> float:
        self._master.poll()
        self.effort += ROW_EFFORT + self._state.cuts.effort
        return self._master.objective(plan, self._state.cuts.costs(plan))

    def moved(self, plan: Floats, options: Ints) -> Floats:
        """The plan with these options chosen instead."""
        neighbour: Floats = plan * (self._owners != self._owners[options, None]).all(axis=0)
        neighbour[options] = 1.0
        return neighbour

    def moves(self, plan: Floats, *, every_single: bool = False) -> list[Ints]:
        """One option or two that keep the listed limits and promise a gain, the greatest first.

        A pair's gain is taken as the sum of its two changes'.
        """
        stage = self._state.problem.first_stage
        options = np.flatnonzero((plan == 0) & self._master.discrete & self._state.undominated)
        if not len(options):
            return []
        decisions, changes = self._owners[options], self._changes(plan, options)
        used = np.add.reduceat(stage.rows * plan, stage.starts[:-1], axis=1)
        uses = stage.rows[:, options] - used[:, decisions]
        slack = (stage.limits - stage.rows @ plan + LIMIT_TOLERANCE * np.abs(stage.limits))[:, None]
        singles = np.flatnonzero((uses <= slack).all(axis=0) & (every_single | (changes < 0)))
        moves = [(changes[single], [single]) for single in singles]
        firsts = np.argsort(changes, kind="stable")[: min(int((changes < 0).sum()), PAIRED_CHANGES)]
        totals = changes[firsts, None] + changes
        totals[(decisions[firsts, None] == decisions) | (changes < changes[firsts, None])] = np.inf
        for use, spare in zip(uses, slack, strict=True):
            totals[use[firsts, None] + use > spare] = np.inf
        gaining = np.flatnonzero(totals < 0)
        for pair in gaining[np.argsort(totals.flat[gaining], kind="stable")[:NEIGHBOURS]]:
            moves.append((totals.flat[pair], [firsts[pair // len(options)], pair % len(options)]))
        return [options[move] for _, move in sorted(moves)]

    def _changes(self, plan: Floats, options: Ints) -> Floats:
        """How choosing each option changes the objective, at the plan's weights of scenarios."""
        pool, cost = self._state.cuts, self._state.problem.first_stage.cost
        weights, values = self._master.weights(plan, pool.costs(plan)).clip(0), []
        chosen = np.flatnonzero((plan == 1) & self._master.discrete)
        replaced = chosen[self._owners[chosen].searchsorted(self._owners[options])]
        for start in range(0, len(options), NEIGHBOURS):
            self._master.poll()
            part = slice(start, start + NEIGHBOURS)
            plans = np.tile(plan, (1 + len(options[part]), 1))
            places = np.arange(1, len(plans))
            plans[places, replaced[part]], plans[places, options[part]] = 0.0, 1.0
            found = pool.costs_at(plans, roughly=True) @ weights + weights.sum() * (plans @ cost)
            values.append(found[1:] - found[0])
        self.effort += len(options) * pool.effort / 4 + 10 * ROW_EFFORT
        return np.concatenate(values)


@dataclass
class LocalSearch:
    """Descends from the incumbent on cuts that are made there, and prices where that ends.

    Cuts flatter the plans that are far away. So the descent keeps to a trust region, which halves
    when a plan proves no better, and doubles when it does.

    A relaxed recourse's cuts cannot rule out the plans near the best. So there it goes on, whatever
    the effort, until no change of one decision is better.
    """

    state: SearchState
    subproblems: Subproblems
    master: Master
    separator: Separator
    pricer: Pricer
    neighbourhood: Neighbourhood
    _centre: Floats | None = None
    _is_descending: bool = False
    _waiting: list[Ints] = field(default_factory=list)  # moves, the most promising last
    _radius: float = np.inf
    _effort: float = 0.0

    def run(self, relaxation: NodeRelaxation) -> None:
        subproblems, near = self.subproblems, self.neighbourhood
        is_due = not self.separator.at_root or self.separator.rounds >= ROUNDS_BEFORE_LOCAL_SEARCH
        while is_due and (best := self.state.incumbent) is not None:
            allowed = LOCAL_SEARCH_SHARE * (subproblems.effort + self.master.effort)
            if self._effort > allowed and not subproblems.recourse.relaxed:
                return
            solving, judging = subproblems.effort, near.effort
            if self._centre is None or (best.point != self._centre).any():
                self._centre, self._is_descending = best.point, True
                self.separator.strengthen(best.point)
                if subproblems.recourse.relaxed:
                    self._waiting = near.moves(best.point, every_single=True)[::-1]
            elif self._is_descending:
                plan = near.descend(best.point, self._radius)
                self._is_descending = self.pricer.suggest(plan)
                growth = 2 if self.state.objective < best.objective else 0.5
                if distance := _distance(plan, best.point):
                    self._radius = max(growth * distance, LEAST_RADIUS)
            elif self._waiting:
                self.pricer.suggest(near.moved(best.point, self._waiting.pop()), only_charge=True)
            else:
                return
            if self.state.objective == best.objective:  # a step that gains is not charged
                self._effort += subproblems.effort - solving + near.effort - judging
            self.separator.excused += subproblems.effort - solving


def _distance(plan: Floats, other: Floats) -> float:
    """The number of decisions in which two plans differ."""
    return float(np.abs(plan - other).sum()) / 2
