"""Cuts from the convex envelope of a period's travel time, where it has few states.

A period's *states* are the combinations of capacities that plans can give it. With the time of each
in a table, the highest cut at a point is the dual solution of a small linear program: the cheapest
mix of states that has the point's shares. No cut for that period alone is stronger.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from conicrisk._arrays import Floats, Ints
from conicrisk._compile import kernel, leaf_routine
from conicrisk.roads._tuning import MOST_STATES

# The program is solved this far towards the centre. That makes it nondegenerate, and of the cuts
# that are exact at a plan it picks one that is Pareto-optimal.
_INWARD = 1e-3


class _Tables(NamedTuple):
    """An asset's options that leave it the same capacities are of one *class*.

    A state's number has the class of each asset as a digit, the first asset's being the lowest.
    """

    starts: Ints
    classes: NDArray[np.int32]  # (periods, options)
    counts: NDArray[np.int32]  # (periods, assets)
    first: Ints  # where each period's table begins in the list of all times; -1 if it has none


class Envelopes:
    """`ratios` is by period, part of an asset and option."""

    def __init__(self, starts: Ints, ratios: Floats) -> None:
        classes, counts = _classify(starts, ratios)
        self._tables = _Tables(starts, classes, counts, np.full(len(ratios), -1))
        self._times, self._filled = np.empty(MOST_STATES), 0
        self.has_choice = counts > 1  # by period and asset
        #: Each period's number of states; inf if there are too many for a table.
        self.sizes = np.exp(np.log(counts).sum(axis=1).clip(max=100)).round()
        self.sizes[self.sizes > MOST_STATES] = np.inf
        #: The relative accuracy of each period's table; inf if it has none.
        self.accuracies = np.full(len(ratios), np.inf)

    def plans(self, period: int) -> Floats:
        """A plan for each of a period's states, in order."""
        return _plans(self._tables, period)

    def tabulate(self, period: int, times: Floats, accuracy: float) -> None:
        """Take a lower bound on the time at each of the `plans`."""
        first = self._tables.first
        if first[period] < 0:
            first[period], self._filled = self._filled, self._filled + len(times)
            if self._filled > len(self._times):
                self._times = np.resize(self._times, 2 * self._filled)
        self._times[first[period] : first[period] + len(times)] = times
        self.accuracies[period] = accuracy

    def cuts(self, point: Floats, periods: Ints) -> Floats:
        """A cut for each of these periods, which must have tables."""
        return _cuts(self._tables, self._times, point, periods)


@kernel
def _classify(starts: Ints, ratios: Floats) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    classes = np.empty((len(ratios), starts[-1]), np.int32)
    counts = np.zeros((len(ratios), len(starts) - 1), np.int32)
    for period in range(len(ratios)):
        for asset in range(len(starts) - 1):
            for option in range(starts[asset], starts[asset + 1]):
                own = counts[period, asset]
                for earlier in range(starts[asset], option):
                    differences = 0
                    for part in ratios[period]:
                        differences += part[option] != part[earlier]
                    own = own if differences else classes[period, earlier]
                classes[period, option] = own
                counts[period, asset] = max(counts[period, asset], own + 1)
    return classes, counts


@kernel
def _plans(tables: _Tables, period: int) -> Floats:
    starts, classes, counts, states = (
        tables.starts,
        tables.classes[period],
        tables.counts[period],
        1,
    )
    for count in counts:
        states *= count
    plans = np.zeros((states, starts[-1]))
    for state in range(states):
        digits = state
        for asset, count in enumerate(counts):
            option = starts[asset]
            while classes[option] != digits % count:
                option += 1
            plans[state, option], digits = 1.0, digits // count
    return plans


class _Program(NamedTuple):
    """Minimise times @ weights over weights >= 0 on the states, with given sums.

    Row 0 sums all the weights. The others each sum those of the states in which one asset has at
    least some class: asset k of those that have a choice owns the rows from `first_row[k]`.
    """

    first_row: Ints
    sums: Floats
    duals: Floats
    basic: Ints  # states
    weights: Floats  # of those
    inverse: Floats
    column: Floats  # scratch
    heights: Floats  # of the cut, by state


@kernel
def _cuts(tables: _Tables, times: Floats, point: Floats, periods: Ints) -> Floats:
    starts, cuts, most = tables.starts, np.zeros((len(periods), len(point))), 1
    for period in periods:
        rows = 1
        for count in tables.counts[period]:
            rows += count - 1
        most = max(most, rows)
    program = _Program(
        np.ones(most + 1, np.int64),
        np.empty(most),
        np.empty(most),
        np.empty(most, np.int64),
        np.empty(most),
        np.empty((most, most)),
        np.empty(most),
        np.empty(MOST_STATES),
    )
    for place, period in enumerate(periods):
        classes, counts = tables.classes[period], tables.counts[period]
        assets = _set_sums(program, starts, classes, counts, point)
        constant, row = _solve(program, assets, times[tables.first[period] :]), 1
        for asset, count in enumerate(counts):
            for option in range(starts[asset], starts[asset + 1]):
                cuts[place, option] = constant if asset == 0 else 0.0
                for step in range(classes[option]):
                    cuts[place, option] += program.duals[row + step]
            row += count - 1
    return cuts


@leaf_routine
def _set_sums(
    program: _Program,
    starts: Ints,
    classes: NDArray[np.int32],
    counts: NDArray[np.int32],
    point: Floats,
) -> int:
    """Write the rows for a point. Returns the number of assets that have a choice."""
    program.sums[0], assets, row = 1.0, 0, 1
    for asset, count in enumerate(counts):
        for least in range(1, count):
            share, inward = 0.0, _INWARD * (1 + 0.618 * assets % 1)  # unequal, to break ties
            for option in range(starts[asset], starts[asset + 1]):
                share += point[option] * (classes[option] >= least)
            program.sums[row], row = (1 - inward) * share + inward * (1 - least / count), row + 1
        assets += count > 1
        program.first_row[assets] = row
    return assets


@leaf_routine
def _solve(program: _Program, assets: int, times: Floats) -> float:
    """Set the duals by the primal simplex method. Returns the greatest valid constant."""
    first_row, _, duals, basic, _, inverse, _, heights = program
    rows, least = first_row[assets], 0.0
    _start(program, assets)
    for pivots_left in range(20 * rows, -1, -1):
        for row in range(rows):
            duals[row] = 0.0
            for place in range(rows):
                duals[row] += (times[basic[place]] - times[0]) * inverse[place, row]
        heights[0], states = 0.0, 1
        for asset in range(assets):
            stride = states
            for row in range(first_row[asset], first_row[asset + 1]):
                for state in range(states, states + stride):
                    heights[state] = heights[state - stride] + duals[row]
                states += stride
        entering, least, size = 0, np.inf, 0.0
        for state in range(states):
            size = max(size, abs(heights[state]))
            if times[state] - heights[state] < least:
                entering, least = state, times[state] - heights[state]
        is_optimal = least >= times[0] + duals[0] - 1e-13 * (size + abs(times[0]))
        if is_optimal or not pivots_left or not _pivot(program, assets, entering):
            return least - 4e-15 * (size + abs(least))  # or rounding could take it past a time
    return least


@leaf_routine
def _start(program: _Program, assets: int) -> None:
    """The basis of a chain of states, which raises one class at a time, the greatest sum first."""
    first_row, sums, _, basic, weights, inverse, _, _ = program
    rows, state, last = first_row[assets], 0, 0
    for place in range(rows):
        following, step, stride = -1, 0, 1
        for asset in range(assets):
            count = first_row[asset + 1] - first_row[asset] + 1
            row = first_row[asset] + state // stride % count
            if row < first_row[asset + 1] and (following < 0 or sums[row] > sums[following]):
                following, step = row, stride
            stride *= count
        for row in range(rows):
            inverse[place, row] = 1.0 if row == last else -1.0 if row == following else 0.0
        basic[place], weights[place] = state, sums[last] - (sums[following] if step else 0.0)
        state, last = state + step, following


@leaf_routine
def _pivot(program: _Program, assets: int, entering: int) -> bool:
    first_row, _, _, basic, weights, inverse, column, _ = program
    rows, leaving, step = first_row[assets], -1, np.inf
    for place in range(rows):
        column[place], digits = inverse[place, 0], entering
        for asset in range(assets):
            count = first_row[asset + 1] - first_row[asset] + 1
            for row in range(first_row[asset], first_row[asset] + digits % count):
                column[place] += inverse[place, row]
            digits //= count
        if column[place] > 1e-9 and weights[place] / column[place] < step:
            leaving, step = place, weights[place] / column[place]
    if leaving < 0:
        return False
    for row in range(rows):
        inverse[leaving, row] /= column[leaving]
    for place in range(rows):
        if place != leaving:
            weights[place] = max(weights[place] - step * column[place], 0.0)
            for row in range(rows):
                inverse[place, row] -= column[place] * inverse[leaving, row]
    basic[leaving], weights[leaving] = entering, step
    return True
