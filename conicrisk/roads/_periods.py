"""Scenarios as weighted sums of network states."""

import numpy as np

from conicrisk._arrays import Floats, Ints
from conicrisk.study import Damage


class Periods:
    """The intervals in which no capacity changes, numbered through all scenarios in turn.

    Without recovery each scenario has one, of length 1. With it, an undamaged scenario has one of
    length 0.
    """

    def __init__(self, damage: Damage) -> None:
        scenarios, options = damage.repair_cost.shape
        self.counts, self.days = np.ones(scenarios, np.int64), np.ones(scenarios)
        if damage.horizon is None:
            self.ratios = damage.ratios()
        else:
            intact, found = (
                (np.zeros(1), np.ones((1, options))),
                map(damage.periods, range(scenarios)),
            )
            ends, ratios = zip(*(own if len(own[0]) else intact for own in found), strict=True)
            self.counts = np.array([len(own) for own in ends])
            self.days = np.concatenate([np.diff(own, prepend=0.0) for own in ends])
            self.ratios = np.vstack(ratios)
        self._first, self._are_scenarios = (
            self.counts.cumsum() - self.counts,
            damage.horizon is None,
        )
        totals = np.add.reduceat(self.days, self._first).repeat(self.counts)
        order = np.lexsort((self.days, np.arange(scenarios).repeat(self.counts)))
        passed = self.days[order].cumsum()
        passed -= (passed - self.days[order])[self._first].repeat(self.counts)
        self._is_short = (passed < totals / 20)[np.argsort(order)]

    def of(self, scenarios: Ints) -> Ints:
        """The periods of each of these scenarios in turn."""
        if self._are_scenarios:
            return scenarios
        counts = self.counts[scenarios]
        offsets = self._first[scenarios] - (counts.cumsum() - counts)
        periods: Ints = np.arange(counts.sum()) + np.repeat(offsets, counts)
        return periods

    def accuracies(self, periods: Ints, accuracy: float) -> Floats:
        """For each period, one that leaves its scenario about this relative `accuracy`.

        Short periods may be ten times rougher, if together they are a twentieth of the scenario.
        """
        rougher: Floats = np.where(self._is_short[periods], 10 * accuracy, accuracy)
        return rougher

    def integrate(self, scenarios: Ints, daily: Floats) -> Floats:
        """Each scenario's sum over days, from an entry or a row for each period `of` them."""
        if self._are_scenarios:
            return daily
        counts = self.counts[scenarios]
        weighted = (daily.T * self.days[self.of(scenarios)]).T
        return np.add.reduceat(weighted, counts.cumsum() - counts)
