"""Spending time on what a user needs most: a plan, then its comparison, and then the bound."""

from collections.abc import Callable
from dataclasses import dataclass

from conicrisk.search._master import NodeRelaxation
from conicrisk.search._monitor import Monitor
from conicrisk.search._pricing import Pricer
from conicrisk.search._state import SearchState
from conicrisk.search._subproblems import Subproblems
from conicrisk.search._tuning import (
    COMPARISON_SHARES,
    LONG_PASS,
    POLISHING_SHARE,
    PRICING_SHARE,
    RESERVED_PASSES,
    RESERVED_SHARE,
)


@dataclass
class FinalPricing:
    """Prices the figures that are reported: the incumbent's, and those of the `comparison`."""

    state: SearchState
    subproblems: Subproblems
    pricer: Pricer
    monitor: Monitor
    comparison: Callable[[float], object] | None
    _prepared: bool = False

    def run(self, relaxation: NodeRelaxation) -> None:
        self.prepare()

    def prepare(self) -> None:
        """Once there is a plan, make the comparison roughly, and keep time to do both closely."""
        state, monitor = self.state, self.monitor
        if (best := state.incumbent) is None:
            return
        if not self._prepared and self.comparison is not None:
            monitor.poll()
            loss = abs(best.objective - state.problem.baseline)
            share = COMPARISON_SHARES[self.subproblems.pass_effort >= LONG_PASS]
            self.comparison(state.accuracy(share * loss))
        self._prepared = True
        seconds = self.subproblems.pass_effort / 1e9 / self.subproblems.recourse.width
        needed = RESERVED_PASSES * seconds
        monitor.reserve = min(needed, RESERVED_SHARE * monitor.clock.limit)

    def finish(self) -> None:
        """Closer pricing can only lower the incumbent's objective, so the gap stays proven."""
        self.monitor.reserve = 0.0
        self.pricer.refine(self._accuracy)

    def compare(self) -> None:
        """Make the comparison as closely as the final plan was priced."""
        if self.state.incumbent is not None and self.comparison is not None:
            self.comparison(self._accuracy)

    @property
    def _accuracy(self) -> float:
        share = POLISHING_SHARE if self.subproblems.pass_effort < LONG_PASS else PRICING_SHARE
        return self.state.accuracy(share * self.state.allowed_gap)
