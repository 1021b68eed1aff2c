"""The cut pool: a few optimality cuts for each scenario, scanned in compiled code."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from conicrisk._arrays import Bools, Floats, Ints
from conicrisk._compile import kernel, leaf_routine, vector_kernel
from conicrisk.search._inverse import add_multiple
from conicrisk.search._recourse import State
from conicrisk.search._tuning import POOL_ENTRIES, POOL_SLOTS


class StoredCuts(NamedTuple):
    """Cuts on the decisions that matter in each scenario.

    Scenario s owns the entries `first[s]` to `first[s + 1] - 1`, one for each option of those
    decisions. An entry has a coefficient in each of the scenario's slots.
    """

    first: Ints
    options: Ints  # of each entry
    coefficients: Floats  # (entries, slots)
    constants: Floats  # (scenarios, slots)
    filled: Ints  # each scenario's number of cuts


class ActiveCuts(NamedTuple):
    """Every cut's height at the last point, and each scenario's *active* cut, its highest there.

    Option j has the entries `entries[first[j] : first[j + 1]]`, so that a move to a near point
    reads only the options that change.
    """

    first: Ints
    entries: Ints
    owners: Ints  # the scenario of each of those entries
    point: Floats
    heights: Floats  # (scenarios, slots)
    slots: Ints  # by scenario; -1 where there is no cut
    costs: Floats
    by_slot: Floats  # the coefficients as (slots, entries), in which a cut is one run
    last_used: Ints  # (scenarios, slots)
    time: Ints  # one number
    constant_options: int  # those of the first decision, which carry a row's constant


class _Origins(NamedTuple):
    """Where cuts were generated, from which their error elsewhere is estimated."""

    points: NDArray[np.float32]  # (entries, slots)
    is_known: Bools  # (scenarios, slots); a recalled cut has no point of its own
    typical: Floats  # by entry: a moving average of its coefficients


class CutPool:
    """A new cut replaces its scenario's least recently used. `relevant` is by decision."""

    def __init__(self, starts: Ints, relevant: Bools) -> None:
        self._starts, self._relevant = starts, relevant
        self._decisions = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        owners, options = np.nonzero(relevant[:, self._decisions])
        scenarios, entries = len(relevant), len(options)
        slots = int(np.clip(POOL_ENTRIES // (entries + scenarios), *POOL_SLOTS)) // 8 * 8
        self.stored = StoredCuts(
            owners.searchsorted(np.arange(scenarios + 1)),
            options.copy(),
            np.zeros((entries, slots)),
            np.zeros((scenarios, slots)),
            np.zeros(scenarios, np.int64),
        )
        by_option = np.argsort(options, kind="stable")
        self.active = ActiveCuts(
            options[by_option].searchsorted(np.arange(starts[-1] + 1)),
            by_option,
            owners[by_option],
            np.zeros(starts[-1]),
            np.zeros((scenarios, slots)),
            np.full(scenarios, -1),
            np.zeros(scenarios),
            np.zeros((slots, entries)),
            np.zeros((scenarios, slots), np.int64),
            np.zeros(1, np.int64),
            int(starts[1]),
        )
        self._origins = _Origins(
            np.zeros((entries, slots), np.float32),
            np.zeros((scenarios, slots), bool),
            np.zeros(entries),
        )
        #: Rows that every point meets at which all scenarios are feasible: row @ x <= 0.
        self.feasibility_cuts = np.empty((0, starts[-1]))
        #: What `costs` and `combine` take together.
        self.effort = entries * (1.5 + slots / 30) + scenarios * (30 + slots / 3)

    @property
    def missing(self) -> Ints:
        """The scenarios that have no cut yet."""
        return np.flatnonzero(self.stored.filled == 0)

    @property
    def spread(self) -> float:
        """How much one decision typically changes a cut, at the most."""
        return float(self._origins.typical.max(initial=0.0))

    def costs(self, point: Floats) -> Floats:
        """Each scenario's highest cut at `point`. Those cuts become the active ones."""
        costs: Floats = self.costs_at(point[None])[0]
        return costs

    def costs_at(self, points: Floats, *, roughly: bool = False) -> Floats:
        """`costs` at each row of `points`. `roughly` is quicker for near points, but no bound."""
        return _costs_at(self.stored, self.active, points, roughly)

    def combine(self, weights: Floats) -> Floats:
        """The weighted sum of the active cuts. A negative weight counts as 0."""
        row = np.empty(self._starts[-1])
        combine(self.stored, self.active, weights, row)
        return row

    def highest_at(self, point: Floats, scenarios: Ints) -> Floats:
        """The highest cut at `point` of each of these scenarios, or 0. Those become active."""
        self.costs(point)
        return _active_cuts(self.stored, self.active, scenarios, len(point))

    def highest(self, point: Floats, scenarios: Ints, count: int) -> Floats:
        """The highest cuts at `point`, as (count, scenarios, options); repeated, if too few."""
        self.costs(point)
        stored, filled = self.stored, self.stored.filled[scenarios, None]
        heights = self.active.heights[scenarios]
        heights[np.arange(heights.shape[1]) >= filled] = -np.inf
        order = np.argsort(-heights, axis=1, kind="stable")
        slots = np.take_along_axis(order, np.arange(count) % filled, axis=1)
        cuts = np.zeros((count, len(scenarios), len(point)))
        for place, (scenario, own) in enumerate(zip(scenarios, slots, strict=True)):
            entries = slice(stored.first[scenario], stored.first[scenario + 1])
            cuts[:, place, stored.options[entries]] = self.active.by_slot[own, entries]
        cuts[:, :, : self._starts[1]] += stored.constants[scenarios, slots.T][:, :, None]
        return cuts

    def add(self, scenarios: Ints, cuts: Floats, point: Floats, *, solved: bool) -> None:
        """Keep the cuts that are highest at `point`, where they were `solved` or else recalled."""
        self.active.time[0] += 1
        constants, entries = _compress(self._starts, self._relevant, scenarios, cuts)
        _add(self.stored, self.active, self._origins, scenarios, constants, entries, point, solved)

    def errors(self, point: Floats) -> Floats:
        """An estimate of how far each scenario's cost lies above its cuts, up to a common factor.

        It is the squared distance to the nearest point at which the scenario was solved, with
        each decision measured by its typical coefficients.
        """
        return _errors(self.stored, self._origins, self._decisions, point)

    def export_state(self) -> State:
        return {f"cut_{name}": array.copy() for name, array in self.stored._asdict().items()}

    def import_state(self, state: State) -> None:
        """Take up the cuts of an earlier search of this problem, as many as there is room for."""
        if "cut_first" not in state:
            return
        saved, own = StoredCuts(*(state[f"cut_{name}"] for name in StoredCuts._fields)), self.stored
        if all(map(np.array_equal, saved[:2], own[:2])):  # not so, if of the other recourse
            slots = min(saved.constants.shape[1], own.constants.shape[1])
            own.coefficients[:, :slots] = saved.coefficients[:, :slots]
            own.constants[:, :slots] = saved.constants[:, :slots]
            own.filled[:] = np.minimum(saved.filled, slots)
            self.active.by_slot[:] = own.coefficients.T
            self._origins.typical[:] = own.coefficients[:, 0]


@leaf_routine
def highest_slot(cuts: StoredCuts, scenario: int, point: Floats, heights: Floats) -> int:
    """The slot of one scenario's highest cut at `point`, or -1. `heights` gets each cut's value."""
    used = heights[: _padded(cuts.filled[scenario])]
    for slot in range(len(used)):
        used[slot] = cuts.constants[scenario, slot]
    for entry in range(cuts.first[scenario], cuts.first[scenario + 1]):
        if point[cuts.options[entry]] != 0:
            add_multiple(used, point[cuts.options[entry]], cuts.coefficients[entry])
    return _greatest(heights[: cuts.filled[scenario]])[0]


@leaf_routine
def _padded(slots: int) -> int:
    """Rounded up to whole vector instructions."""
    return (slots + 7) & -8


@leaf_routine
def _greatest(heights: Floats) -> tuple[int, float]:
    best, greatest = -1, -np.inf
    for slot in range(len(heights)):
        if heights[slot] > greatest:
            best, greatest = slot, heights[slot]
    return best, greatest


@leaf_routine
def activate(cuts: StoredCuts, active: ActiveCuts, point: Floats, afresh: bool) -> None:
    """Find the active cuts at `point`: `afresh`, or else by the move from the last point.

    Moves add up rounding errors. So they serve only to choose cuts, and never give a bound.
    """
    heights, filled = active.heights, cuts.filled
    for scenario in range(len(filled) if afresh else 0):
        for slot in range(np.uint64(_padded(filled[scenario]))):
            heights[scenario, slot] = cuts.constants[scenario, slot]
    for option, share in enumerate(point):
        move = share if afresh else share - active.point[option]
        active.point[option] = share
        if move != 0:
            # Unsigned, which spares the tests for a negative index.
            for place in range(
                np.uint64(active.first[option]), np.uint64(active.first[option + 1])
            ):
                owner, entry = np.uint64(active.owners[place]), np.uint64(active.entries[place])
                for slot in range(np.uint64(_padded(filled[owner]))):
                    heights[owner, slot] += move * cuts.coefficients[entry, slot]
    for scenario, count in enumerate(filled):
        active.slots[scenario], active.costs[scenario] = _greatest(heights[scenario, :count])


@kernel
def _costs_at(cuts: StoredCuts, active: ActiveCuts, points: Floats, roughly: bool) -> Floats:
    costs = np.empty((len(points), len(cuts.filled)))
    for row in range(len(points)):
        activate(cuts, active, points[row], row == 0 or not roughly)
        for scenario, cost in enumerate(active.costs):
            costs[row, scenario] = cost
    return costs


@kernel
def combine(cuts: StoredCuts, active: ActiveCuts, weights: Floats, row: Floats) -> None:
    """Set `row` to the weighted sum of the active cuts, and mark them as used."""
    row[:], constant = 0.0, 0.0
    active.time[0] += 1
    for scenario, weight in enumerate(weights):
        if weight > 0:
            slot = active.slots[scenario]
            active.last_used[scenario, slot], own = active.time[0], active.by_slot[slot]
            constant += weight * cuts.constants[scenario, slot]
            for entry in range(
                np.uint64(cuts.first[scenario]), np.uint64(cuts.first[scenario + 1])
            ):
                row[np.uint64(cuts.options[entry])] += weight * own[entry]
    for option in range(active.constant_options):
        row[option] += constant


@kernel
def _active_cuts(cuts: StoredCuts, active: ActiveCuts, scenarios: Ints, options: int) -> Floats:
    rows = np.zeros((len(scenarios), options))
    for row, scenario in enumerate(scenarios):
        slot = active.slots[scenario]
        for entry in range(cuts.first[scenario], cuts.first[scenario + 1]):
            rows[row, cuts.options[entry]] = active.by_slot[slot, entry]
        for option in range(active.constant_options):
            rows[row, option] += cuts.constants[scenario, slot]
    return rows


@kernel
def _compress(
    starts: Ints, relevant: Bools, scenarios: Ints, cuts: Floats
) -> tuple[Floats, Floats]:
    """Each cut's constant, and its entries above each decision's least.

    Any other decision counts with its least entry, which keeps the cut valid.
    """
    constants = np.zeros(len(scenarios))
    entries = np.empty(cuts.shape)
    for row, scenario in enumerate(scenarios):
        count = 0
        for decision in range(len(starts) - 1):
            least = np.inf
            for option in range(starts[decision], starts[decision + 1]):
                least = min(least, cuts[row, option])
            constants[row] += least
            if relevant[scenario, decision]:
                for option in range(starts[decision], starts[decision + 1]):
                    entries[row, count] = cuts[row, option] - least
                    count += 1
    return constants, entries


@kernel
def _add(
    cuts: StoredCuts,
    active: ActiveCuts,
    origins: _Origins,
    scenarios: Ints,
    constants: Floats,
    entries: Floats,
    point: Floats,
    solved: bool,
) -> None:
    heights = np.empty(cuts.constants.shape[1])
    for row, scenario in enumerate(scenarios):
        first, count = cuts.first[scenario], cuts.first[scenario + 1] - cuts.first[scenario]
        slot = highest_slot(cuts, scenario, point, heights)
        height, is_steeper = constants[row], False
        for entry in range(count):
            height += entries[row, entry] * point[cuts.options[first + entry]]
            is_steeper |= entries[row, entry] != cuts.coefficients[first + entry, slot]
        # A solved cut that only draws level may still be better elsewhere.
        margin = (-1e-9 if solved and is_steeper else 1e-14) * abs(height)
        if slot < 0 or height > heights[slot] + margin:
            slot = cuts.filled[scenario]
            if slot < len(heights):
                cuts.filled[scenario] += 1
            else:
                slot = int(np.argmin(active.last_used[scenario]))
            active.last_used[scenario, slot] = active.time[0]
            cuts.constants[scenario, slot] = constants[row]
            origins.is_known[scenario, slot] = False
            pull = 1 / min(cuts.filled[scenario], 8)
            for entry in range(count):
                cuts.coefficients[first + entry, slot] = entries[row, entry]
                active.by_slot[slot, first + entry] = entries[row, entry]
                typical = origins.typical[first + entry]
                origins.typical[first + entry] += pull * (entries[row, entry] - typical)
        if solved:
            origins.is_known[scenario, slot] = True
            for entry in range(first, first + count):
                origins.points[entry, slot] = point[cuts.options[entry]]


@vector_kernel
def _errors(cuts: StoredCuts, origins: _Origins, decisions: Ints, point: Floats) -> Floats:
    errors = np.empty(len(cuts.filled))
    distances, moves = np.empty(cuts.constants.shape[1]), np.zeros(cuts.constants.shape[1])
    for scenario in range(len(errors)):
        distances[:], slots = 0.0, _padded(cuts.filled[scenario])
        end, spread, unsolved = cuts.first[scenario + 1], 0.0, 0.0
        for entry in range(cuts.first[scenario], end):
            option, typical = cuts.options[entry], origins.typical[entry]
            spread = max(spread, typical)
            for slot in range(slots):
                moves[slot] += typical * (point[option] - origins.points[entry, slot])
            if spread > 0 and (
                entry + 1 == end or decisions[cuts.options[entry + 1]] != decisions[option]
            ):
                for slot in range(slots):
                    distances[slot] += moves[slot] * moves[slot] * (1 / spread)
                    moves[slot] = 0.0
                unsolved, spread = unsolved + spread / 2, 0.0
        # Even a scenario that no decision affects has a cost that must be found once.
        errors[scenario] = unsolved + 1e-3 * abs(cuts.constants[scenario, 0])
        for slot in range(cuts.filled[scenario]):
            if origins.is_known[scenario, slot]:
                errors[scenario] = min(errors[scenario], distances[slot])
    return errors
