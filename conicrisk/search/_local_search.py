"""Local search around the incumbent: changing one decision, or two."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from conicrisk._arrays import Floats
from conicrisk.search._master import Master, NodeRelaxation
from conicrisk.search._pricing import Pricer
from conicrisk.search._separation import Separator
from conicrisk.search._state import Incumbent, SearchState
from conicrisk.search._subproblems import Subproblems
from conicrisk.search._tuning import LIMIT_TOLERANCE, LOCAL_SEARCH_SHARE, NEIGHBOURS


@dataclass
class LocalSearch:
    """Prices the neighbours that the cuts and their expected error predict to be better.

    A relaxed recourse's cuts cannot rule out the plans near the best. So there it goes on, whatever
    the effort, until no change of one decision is better.
    """

    state: SearchState
    subproblems: Subproblems
    master: Master
    separator: Separator
    pricer: Pricer
    _centre: Floats | None = None
    _waiting: list[Floats] = field(default_factory=list)  # the most promising last
    _effort: float = 0.0

    def run(self, relaxation: NodeRelaxation) -> None:
        subproblems = self.subproblems
        while not self.separator.at_root and (best := self.state.incumbent) is not None:
            allowed = LOCAL_SEARCH_SHARE * (subproblems.effort + self.master.effort)
            if self._effort > allowed and not subproblems.recourse.relaxed:
                return
            before = subproblems.effort
            if best.point is not self._centre:
                self._centre, self._waiting = best.point, self._promising(best)
            elif self._waiting:
                self.pricer.price(self._waiting.pop())
            else:
                return
            self._effort += subproblems.effort - before
            if subproblems.recourse.relaxed:
                self.separator.excused += subproblems.effort - before

    def _promising(self, best: Incumbent) -> list[Floats]:
        pricer, relaxed = self.pricer, self.subproblems.recourse.relaxed
        by_cuts = self.master.objective(best.point, self.state.cuts.costs(best.point))
        ranked = []
        for plan in self._neighbours(best, every_change=relaxed):
            self._effort += 5 * self.state.cuts.effort
            if (bound := pricer.bound(plan)) < self.state.cutoff:
                change = bound - by_cuts + self.separator.expected_error(plan) / 2
                if change < 0 or (relaxed and np.abs(plan - best.point).sum() == 2):
                    ranked.append((change, plan))
        return [plan for _, plan in sorted(ranked, key=lambda pair: -pair[0])]

    def _neighbours(self, best: Incumbent, *, every_change: bool) -> Iterator[Floats]:
        """The changes within the limits that are best by one aggregated cut."""
        state, stage, plan = self.state, self.state.problem.first_stage, best.point
        weights = self.master.weights(plan, state.cuts.costs(plan)).clip(0)
        rows = np.vstack([state.cuts.combine(weights) + weights.sum() * stage.cost, stage.rows])
        starts, sizes = stage.starts, np.diff(stage.starts)
        options = np.flatnonzero((plan == 0) & self.master.discrete & state.undominated)
        owners = np.repeat(np.arange(len(sizes)), sizes)
        decisions = owners[options]
        changes = rows[:, options] - np.add.reduceat(rows * plan, starts[:-1], axis=1)[:, decisions]
        slack = (stage.limits - stage.rows @ plan + LIMIT_TOLERANCE * np.abs(stage.limits))[:, None]
        singles = np.flatnonzero((changes[1:] <= slack).all(axis=0))
        singles = singles[np.argsort(changes[0, singles], kind="stable")]
        moves = [[single] for single in singles[: None if every_change else NEIGHBOURS]]
        pairs = []
        for first in np.argsort(changes[0], kind="stable")[:NEIGHBOURS]:
            totals = changes + changes[:, [first]]
            fits = (totals[1:] <= slack).all(axis=0) & (decisions != decisions[first])
            fits &= changes[0] > changes[0, first]
            seconds = np.flatnonzero(fits)[np.argsort(totals[0, fits], kind="stable")[:4]]
            pairs += [(totals[0, second], [first, second]) for second in seconds]
        for move in moves + [pair for _, pair in sorted(pairs)[: 2 * NEIGHBOURS]]:
            neighbour = np.where(np.isin(owners, decisions[move]), 0.0, plan)
            neighbour[options[move]] = 1.0
            yield neighbour
