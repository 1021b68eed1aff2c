"""The best cut on each period's travel time, and which periods are worth solving for a better."""

import numpy as np

from conicrisk._arrays import Bools, Floats, Ints
from conicrisk.roads._envelopes import Envelopes
from conicrisk.roads._periods import Periods
from conicrisk.roads._tuning import PERIOD_SHARE, STATES_FOR_A_SOLVE
from conicrisk.search import CutPool


class PeriodCuts:
    """The search keeps one sum over a scenario's periods. Its terms are kept apart here.

    A new sum can then be made of a few new cuts and many old ones.
    """

    def __init__(self, periods: Periods, starts: Ints) -> None:
        self._periods, count = periods, len(periods.days)
        self.envelopes = Envelopes(starts, periods.ratios.reshape(count, -1, starts[-1]))
        self._solves = np.zeros(count)
        self._pool = None
        if count > len(periods.counts):
            self._pool = CutPool(starts, self.envelopes.has_choice)

    def due(self, point: Floats, scenarios: Ints) -> Bools:
        """For each period of these scenarios, whether it has much of their estimated cut error."""
        periods = self._periods.of(scenarios)
        is_open: Bools = self.envelopes.accuracies[periods] == np.inf
        if self._pool is None:
            return is_open
        gains = self._pool.errors(point)[periods] * self._periods.days[periods] * is_open
        counts = self._periods.counts[scenarios]
        greatest = np.maximum.reduceat(gains, counts.cumsum() - counts).repeat(counts)
        due: Bools = (gains >= PERIOD_SHARE * greatest) & is_open
        return due | np.isin(periods, self._pool.missing)

    def to_tabulate(self, periods: Ints, accuracy: float) -> Ints:
        """Those whose solves so far have cost a fair part of a table, and have none so accurate."""
        envelopes = self.envelopes
        is_earned = envelopes.sizes[periods] <= STATES_FOR_A_SOLVE * self._solves[periods]
        due: Ints = periods[is_earned & (envelopes.accuracies[periods] > accuracy)]
        return due

    def add(self, point: Floats, periods: Ints, cuts: Floats, *, solved: bool) -> None:
        self._solves[periods] += solved
        if self._pool is not None:
            self._pool.add(periods, cuts, point, solved=solved)

    def best(self, point: Floats, periods: Ints, cuts: Floats, margin: float) -> Floats:
        """The highest of `cuts`, which have been added or are 0, and those that are known.

        An envelope's cut is better elsewhere, so it may be lower at the point by `margin`.
        """
        if self._pool is not None:
            cuts = self._pool.highest_at(point, periods)
        rows = np.flatnonzero(self.envelopes.accuracies[periods] < np.inf)
        if len(rows):
            exact = self.envelopes.cuts(point, periods[rows])
            own, other = (np.einsum("ij,j->i", each, point) for each in (exact, cuts[rows]))
            is_better = own >= other - margin
            cuts[rows[is_better]] = exact[is_better]
        return cuts
