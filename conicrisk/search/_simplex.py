"""The linear program of one node, by a dual simplex method with generalised upper bounds.

    minimise  value  over points x that use only the node's options,
    with      row @ x <= value   for each objective row
    and       row @ x <= 0       for each limit row.

The options of a decision sum to 1, so one of them, its *key*, is eliminated (Dantzig and Van
Slyke, 1967). The working basis then has a row for each row that binds, however many decisions
there are. The ratio test takes long steps, changing the keys that it passes.

Nothing rests on the method's accuracy. For any multipliers y >= 0 whose objective part sums to 1,
the sum over decisions of the least entry of y @ rows is a lower bound, and that is what it reports.
"""

from typing import NamedTuple

import numpy as np

from conicrisk._arrays import Bools, Floats, Ints
from conicrisk._compile import kernel, leaf_routine, subroutine
from conicrisk.search._inverse import add_multiple, invert, replace_column, replace_row
from conicrisk.search._tuning import (
    FEASIBILITY_TOLERANCE,
    INTEGRALITY_TOLERANCE,
    MOST_ROWS,
    PIVOT_TOLERANCE,
    SPARE_ROWS,
)

# The fields of `Tableau.rows`. A row reads: activity + entries @ (x - keys) <= weight * value.
_CONSTANT, _WEIGHT, _ACTIVITY, _SLACK = range(4)
# The fields of `Tableau.counts`.
_ROWS, _BINDING, _KEPT, _UPDATES, _WORK = range(5)


class MasterRows(NamedTuple):
    """Objective rows and limit rows, each with an entry for every option."""

    entries: Floats
    is_limit: Bools

    @classmethod
    def of_objective(cls, row: Floats) -> "MasterRows":
        return cls(row[None], np.zeros(1, bool))

    @property
    def objectives(self) -> Floats:
        return self.entries[~self.is_limit]

    @property
    def limits(self) -> Floats:
        return self.entries[self.is_limit]


class Tableau(NamedTuple):
    """A program on the decisions that are still free, and its basis.

    Free decision d has the columns `first[d]` to `first[d + 1] - 1`. The basis has as many
    `binding` rows as unknowns: the value, and from place 1 on, the `basic` columns besides keys.
    """

    options: Ints  # of each column
    decisions: Ints  # of each column
    first: Ints
    fixed: Ints  # the option of each decision that is not free
    given: Floats  # (rows, options); each row as it was added
    entries: Floats  # (rows, columns); each row is scaled to vary by at most 1
    rows: Floats  # (fields, rows)
    keys: Ints
    binding: Ints
    basic: Ints
    inverse: Floats  # of the basis: (unknowns, places of binding rows)
    reduced_costs: Floats
    counts: Ints


class NodeProgram:
    """A node's program. `rows` have an objective row among them, and `limits` are never dropped."""

    def __init__(self, starts: Ints, allowed: Bools, rows: MasterRows, limits: Floats) -> None:
        self._options, self._limits = len(allowed), len(limits)
        self.tableau = new_tableau(starts, allowed, limits, len(rows.entries))
        _add_rows(self.tableau, *rows)

    @property
    def work(self) -> int:
        """The arithmetic operations so far, roughly."""
        return int(self.tableau.counts[_WORK])

    @property
    def reduced_costs(self) -> Floats:
        """After a solve, the least that the bound rises if each option is chosen."""
        costs = np.zeros(self._options)
        costs[self.tableau.options] = self.tableau.reduced_costs
        return costs

    def add(self, row: Floats, *, is_limit: bool) -> None:
        """Add a row. When there is no room, it takes the place of the slackest."""
        add_row(self.tableau, row, is_limit)

    def solve(self) -> tuple[float, Floats]:
        """A proven bound, inf where no point is feasible, and the optimal point."""
        point = np.zeros(self._options)
        return solve_tableau(self.tableau, point), point

    def useful_rows(self) -> MasterRows:
        """The rows that bind, the heaviest first, and a few that nearly do."""
        fields, counts = self.tableau.rows, self.tableau.counts
        order = fields[_SLACK, self._limits : counts[_ROWS]].argsort(kind="stable")
        places = order[: counts[_BINDING] + SPARE_ROWS] + self._limits
        return MasterRows(self.tableau.given.take(places, 0), fields[_WEIGHT].take(places) == 0)


@kernel
def drop_unreachable(starts: Ints, allowed: Bools, discrete: Bools, limits: Floats) -> bool:
    """Disallow the options that break a limit whatever else is chosen. False if all plans do."""
    for limit in limits:
        total, least = 0.0, np.full(len(starts) - 1, np.inf)
        for decision in range(len(least)):
            for option in range(starts[decision], starts[decision + 1]):
                if allowed[option]:
                    least[decision] = min(least[decision], limit[option])
            total += least[decision]
        if total > 0:
            return False
        for decision in range(len(least)):
            for option in range(starts[decision], starts[decision + 1]):
                if discrete[option] and total + (limit[option] - least[decision]) > 0:
                    allowed[option] = False
    return True


@kernel
def new_tableau(starts: Ints, allowed: Bools, limits: Floats, rows: int) -> Tableau:
    """A program that has only `limits`, and room for at least `rows` more."""
    options, decisions = np.empty(len(allowed), np.int64), np.empty(len(allowed), np.int64)
    first, fixed = np.zeros(len(starts), np.int64), np.empty(len(starts), np.int64)
    columns = free = 0
    for decision in range(len(starts) - 1):
        for option in range(starts[decision], starts[decision + 1]):
            if allowed[option]:
                options[columns], decisions[columns] = option, free
                columns += 1
        if columns == first[free] + 1:
            columns -= 1
            fixed[decision - free] = options[columns]
        else:
            free += 1
            first[free] = columns
    room = len(limits) + max(rows + 2, min(2 * (columns - free) + 32, MOST_ROWS))
    most = min(room, columns - free + 1)
    tableau = Tableau(
        options[:columns],
        decisions[:columns],
        first[: free + 1],
        fixed[: len(starts) - 1 - free],
        np.empty((room, len(allowed))),
        np.empty((room, columns)),
        np.zeros((4, room)),
        first[:free].copy(),
        np.zeros(room + 1, np.int64),
        np.zeros(room + 1, np.int64),
        np.empty((most, most)),
        np.zeros(columns),
        np.zeros(5, np.int64),
    )
    _add_rows(tableau, limits, np.ones(len(limits), np.bool_))
    tableau.counts[_KEPT] = len(limits)
    return tableau


@leaf_routine
def drop_rows(tableau: Tableau) -> None:
    """Go back to the program that has only its limits."""
    tableau.counts[_ROWS], tableau.counts[_BINDING] = tableau.counts[_KEPT], 0


@kernel
def _add_rows(tableau: Tableau, rows: Floats, is_limit: Bools) -> None:
    for row in range(len(rows)):
        add_row(tableau, rows[row], is_limit[row])


@kernel
def add_row(tableau: Tableau, row: Floats, is_limit: bool | np.bool_) -> None:
    """The row is left out if every place holds one that binds."""
    rows, counts, first = tableau.rows, tableau.counts, tableau.first
    place = counts[_ROWS]
    if place < len(tableau.entries):
        counts[_ROWS] += 1
    else:
        place = counts[_KEPT] + np.argmax(rows[_SLACK, counts[_KEPT] :])
        if rows[_SLACK, place] < 0:
            return
    for option in range(len(row)):
        tableau.given[place, option] = row[option]
    entries, constant, size, spread = tableau.entries[place], 0.0, 0.0, 0.0
    for option in tableau.fixed:
        constant += row[option]
        size += abs(row[option])
    for decision in range(len(first) - 1):
        least = np.inf
        for column in range(first[decision], first[decision + 1]):
            least = min(least, row[tableau.options[column]])
        for column in range(first[decision], first[decision + 1]):
            entries[column] = row[tableau.options[column]] - least
            spread = max(spread, entries[column])
        constant += least
        size += abs(least)
    # Scaled by less than this, the rounding in its constant would look like a violation.
    spread = max(spread, 1e-3 * size) if spread + size > 0 else 1.0
    _divide(entries, spread)
    rows[_CONSTANT, place], rows[_SLACK, place] = constant / spread, -0.5
    rows[_WEIGHT, place] = 0.0 if is_limit else 1 / spread
    if counts[_BINDING] == 0 and not is_limit:
        _start_from(tableau, place)
    else:
        _set_activity(tableau, place)
    counts[_WORK] += 8 * len(entries)


@leaf_routine
def _start_from(tableau: Tableau, row: int) -> None:
    """Take the optimum of one objective row alone, which is dual feasible."""
    first = tableau.first
    for decision in range(len(first) - 1):
        key = first[decision]
        for column in range(key + 1, first[decision + 1]):
            key = column if tableau.entries[row, column] < tableau.entries[row, key] else key
        tableau.keys[decision] = key
    tableau.binding[0], tableau.counts[_BINDING], tableau.counts[_UPDATES] = row, 1, 0
    tableau.inverse[0, 0] = -1 / tableau.rows[_WEIGHT, row]
    for other in range(tableau.counts[_ROWS]):
        _set_activity(tableau, other)


@leaf_routine
def _set_activity(tableau: Tableau, row: int) -> None:
    activity = tableau.rows[_CONSTANT, row]
    for key in tableau.keys:
        activity += tableau.entries[row, key]
    tableau.rows[_ACTIVITY, row] = activity


@leaf_routine
def _change_key(tableau: Tableau, column: int) -> None:
    decision = tableau.decisions[column]
    old, tableau.keys[decision] = tableau.keys[decision], column
    for row in range(tableau.counts[_ROWS]):
        tableau.rows[_ACTIVITY, row] += tableau.entries[row, column] - tableau.entries[row, old]


@kernel
def solve_tableau(tableau: Tableau, point: Floats) -> float:
    """Pivot until nothing is violated. Returns the bound, and fills `point`, which is 0 before."""
    counts, binding, inverse, count = (
        tableau.counts,
        tableau.binding,
        tableau.inverse,
        tableau.counts[_ROWS],
    )
    shares, multipliers, ray = np.zeros(len(tableau.options)), np.zeros(count), np.zeros(count)
    edges, scratch = np.empty((len(inverse), count)), np.empty(len(binding))
    for unknown in range(counts[_BINDING]):
        _set_edge(tableau, edges, unknown)
    for _ in range(200 + 20 * min(len(shares), 5 * MOST_ROWS)):
        size = counts[_BINDING]
        counts[_WORK] += 8 * size * size + count * size + (size + 8) * len(shares)
        # Inverting afresh this often sheds rounding errors, and no more than doubles the work.
        if counts[_UPDATES] > size // 3 and not _factorise(tableau, edges):
            _start_from(tableau, _heaviest(tableau, multipliers))
            continue
        for row in range(count):
            multipliers[row] = ray[row] = 0.0
        for place in range(size):
            multipliers[binding[place]] = max(-inverse[0, place], 0.0)
        _divide(multipliers, _norm(multipliers))  # so that ties are judged on one scale
        row, unknown, violation = _find_violation(tableau, edges, shares, scratch)
        if violation <= FEASIBILITY_TOLERANCE:
            break
        if row < 0 and shares[tableau.basic[unknown]] > 0:
            _swap_with_key(tableau, edges, unknown)
        _find_ray(tableau, edges, row, unknown, ray, scratch)
        column, place = _ratio_test(tableau, multipliers, ray, violation)
        if column < 0 and place < 0:
            if _proves_infeasible(tableau, ray):
                return np.inf
            _start_from(tableau, _heaviest(tableau, multipliers))  # keys have moved on
            break
        _pivot(tableau, edges, ray, (row, unknown), (column, place), scratch)
    for place in range(counts[_BINDING]):  # those that bind are never replaced; the heaviest lead
        tableau.rows[_SLACK, binding[place]] = -1.0 - multipliers[binding[place]]
    _write_point(tableau, shares, point)
    return _bound(tableau, multipliers)


@leaf_routine
def _set_edge(tableau: Tableau, edges: Floats, unknown: int) -> None:
    """How an unknown of the basis changes each row's violation."""
    column = tableau.basic[unknown]
    key = tableau.keys[tableau.decisions[column]] if unknown > 0 else 0
    for row in range(edges.shape[1]):
        if unknown > 0:
            edges[unknown, row] = tableau.entries[row, column] - tableau.entries[row, key]
        else:
            edges[unknown, row] = -tableau.rows[_WEIGHT, row]


@subroutine
def _factorise(tableau: Tableau, edges: Floats) -> bool:
    size = tableau.counts[_BINDING]
    for place in range(size):
        for unknown in range(size):
            tableau.inverse[place, unknown] = edges[unknown, tableau.binding[place]]
    tableau.counts[_UPDATES] = 0
    return invert(tableau.inverse, size)


@leaf_routine
def _find_violation(
    tableau: Tableau, edges: Floats, shares: Floats, scratch: Floats
) -> tuple[int, int, float]:
    """Set `shares` to the basic solution, and find what it violates most, and by how much.

    That is a row, or else an unknown which is negative itself or makes its key negative.
    """
    rows, binding, basic, size = (
        tableau.rows,
        tableau.binding,
        tableau.basic,
        tableau.counts[_BINDING],
    )
    slacks = rows[_SLACK, : edges.shape[1]]
    for row in range(len(slacks)):
        slacks[row] = -rows[_ACTIVITY, row]
    for column in range(len(shares)):
        shares[column] = tableau.keys[tableau.decisions[column]] == column
    for place in range(size):
        scratch[place] = slacks[binding[place]]
    for unknown in range(size):
        level = 0.0
        for place in range(size):
            level += tableau.inverse[unknown, place] * scratch[place]
        add_multiple(slacks, -level, edges[unknown])
        if unknown > 0:
            shares[basic[unknown]] = level
            shares[tableau.keys[tableau.decisions[basic[unknown]]]] -= level
    for place in range(size):
        slacks[binding[place]] = 0.0
    worst_row, worst_unknown, least = -1, -1, 0.0
    for row in range(len(slacks)):
        if slacks[row] < least:
            worst_row, least = row, slacks[row]
        slacks[row] = max(slacks[row], 0.0)
    for unknown in range(1, size):
        share = shares[basic[unknown]]
        if share > 0:
            share = shares[tableau.keys[tableau.decisions[basic[unknown]]]]
        if share < least:
            worst_row, worst_unknown, least = -1, unknown, share
    return worst_row, worst_unknown, -least


@leaf_routine
def _swap_with_key(tableau: Tableau, edges: Floats, unknown: int) -> None:
    """Make a basic column its decision's key, so that the old key can leave the basis."""
    column, size = tableau.basic[unknown], tableau.counts[_BINDING]
    decision, own = tableau.decisions[column], tableau.inverse[unknown, :size]
    tableau.basic[unknown] = tableau.keys[decision]
    _change_key(tableau, column)
    _divide(own, -1.0)
    for other in range(1, size):
        if tableau.decisions[tableau.basic[other]] == decision:
            _set_edge(tableau, edges, other)
            if other != unknown:
                add_multiple(own, -1.0, tableau.inverse[other])


@leaf_routine
def _find_ray(
    tableau: Tableau, edges: Floats, row: int, unknown: int, ray: Floats, scratch: Floats
) -> None:
    """How the multipliers change as the violated row, or else the unknown, gets a price."""
    size = tableau.counts[_BINDING]
    for place in range(size):
        scratch[place] = tableau.inverse[unknown, place] if row < 0 else 0.0
    if row >= 0:
        ray[row] = 1.0
        for other in range(size):
            add_multiple(scratch[:size], -edges[other, row], tableau.inverse[other])
    for place in range(size):
        ray[tableau.binding[place]] = scratch[place]


@leaf_routine
def _pivot(
    tableau: Tableau,
    edges: Floats,
    ray: Floats,
    violated: tuple[int, int],
    blocking: tuple[int, int],
    scratch: Floats,
) -> None:
    """A violated row starts to bind, or an unknown leaves; a column enters, or a row is freed."""
    (row, unknown), (column, place) = violated, blocking
    inverse, binding, size = tableau.inverse, tableau.binding, tableau.counts[_BINDING]
    tableau.counts[_UPDATES] += 1
    if row >= 0 and column < 0:
        for other in range(size):
            scratch[other] = -ray[binding[other]]
        replace_row(inverse, size, place, scratch)
        binding[place] = row
        return
    if row >= 0:  # the basis grows, at first by the row's slack, which the column then replaces
        for other in range(size):
            inverse[size, other], inverse[other, size] = ray[binding[other]], 0.0
        inverse[size, size], binding[size], unknown = 1.0, row, size
        size = tableau.counts[_BINDING] = size + 1
    if column >= 0:
        tableau.basic[unknown] = column
        _set_edge(tableau, edges, unknown)
    for other in range(size):
        unit = 1.0 if other == place else 0.0
        scratch[other] = edges[unknown, binding[other]] if column >= 0 else unit
    replace_column(inverse, size, unknown, scratch)
    if column < 0:  # the freed row's slack has entered, and both are dropped
        last = tableau.counts[_BINDING] = size - 1
        for other in range(size):
            inverse[unknown, other] = inverse[last, other]
        for other in range(size):
            inverse[other, place] = inverse[other, last]
        binding[place], tableau.basic[unknown] = binding[last], tableau.basic[last]
        _set_edge(tableau, edges, unknown)


@subroutine
def _ratio_test(
    tableau: Tableau, multipliers: Floats, ray: Floats, slope: float
) -> tuple[int, int]:
    """Follow the ray while the dual objective rises, at first by `slope`.

    Returns the column that enters the basis, or the place of the row that stops binding, or
    neither if it rises for ever.
    """
    costs, rates = _combine(tableau, multipliers), _combine(tableau, ray)
    tolerance = PIVOT_TOLERANCE * _norm(ray)
    has_basic = np.zeros(len(tableau.keys), np.bool_)
    blocking, longest = -1, np.inf
    for place in range(tableau.counts[_BINDING]):
        row = tableau.binding[place]
        if ray[row] < -tolerance and (multipliers[row] + 1e-14) / -ray[row] < longest:
            blocking, longest = place, (multipliers[row] + 1e-14) / -ray[row]
        if place > 0:
            has_basic[tableau.decisions[tableau.basic[place]]] = True
            rates[tableau.basic[place]] = np.inf
    steps, rivals = np.empty(len(has_basic)), np.empty(len(has_basic), np.int64)
    changed = 0, len(steps)
    while True:
        _set_breakpoints(tableau, changed, costs, rates, tolerance, steps, rivals)
        decision, shortest = -1, longest
        for other in range(len(steps)):
            if steps[other] < shortest:
                decision, shortest = other, steps[other]
        if decision < 0:
            return -1, blocking
        column = rivals[decision]
        slope -= rates[tableau.keys[decision]] - rates[column]
        if slope <= tolerance or has_basic[decision]:
            return column, -1
        _change_key(tableau, column)
        changed = decision, decision + 1


@leaf_routine
def _set_breakpoints(
    tableau: Tableau,
    decisions: tuple[int, int],
    costs: Floats,
    rates: Floats,
    tolerance: float,
    steps: Floats,
    rivals: Ints,
) -> None:
    """For a range of decisions, the step at which a rival column first costs as little as the key.

    Of ties, it has the largest pivot.
    """
    for decision in range(decisions[0], decisions[1]):
        key, least, rival = tableau.keys[decision], np.inf, -1
        cost, rate = costs[key], rates[key]
        for column in range(tableau.first[decision], tableau.first[decision + 1]):
            pivot = rate - rates[column]
            step = (costs[column] - cost + 1e-14) / pivot
            is_first = (pivot > tolerance) & (step < least)  # no branch, as none could be predicted
            least, rival = step if is_first else least, column if is_first else rival
        steps[decision], rivals[decision] = least, rival


@subroutine
def _combine(tableau: Tableau, multipliers: Floats) -> Floats:
    combined = np.zeros(len(tableau.options))
    for row, multiplier in enumerate(multipliers):
        if multiplier != 0:
            add_multiple(combined, multiplier, tableau.entries[row])
    return combined


@subroutine
def _least_value(tableau: Tableau, multipliers: Floats) -> float:
    """The least of multipliers @ rows over all points. Leaves the reduced costs in the tableau."""
    combined, first, total = _combine(tableau, multipliers), tableau.first, 0.0
    for row, multiplier in enumerate(multipliers):
        total += multiplier * tableau.rows[_CONSTANT, row]
    for decision in range(len(first) - 1):
        least = np.inf
        for column in range(first[decision], first[decision + 1]):
            least = min(least, combined[column])
        for column in range(first[decision], first[decision + 1]):
            tableau.reduced_costs[column] = combined[column] - least
        total += least
    return total


@subroutine
def _bound(tableau: Tableau, multipliers: Floats) -> float:
    """The bound that the multipliers prove."""
    total = 0.0
    for row, multiplier in enumerate(multipliers):
        total += multiplier * tableau.rows[_WEIGHT, row]
    if not 0 < total < np.inf:
        tableau.reduced_costs[:] = 0.0
        return -np.inf
    _divide(multipliers, total)
    return _least_value(tableau, multipliers)


@subroutine
def _proves_infeasible(tableau: Tableau, ray: Floats) -> bool:
    """Whether the ray's limit rows add up to one that no point meets: a Farkas certificate."""
    for row in range(len(ray)):
        ray[row] = max(ray[row], 0.0) if tableau.rows[_WEIGHT, row] == 0 else 0.0
    total = _norm(ray)
    _divide(ray, total)
    return total > 0 and _least_value(tableau, ray) > FEASIBILITY_TOLERANCE / 10


@leaf_routine
def _heaviest(tableau: Tableau, multipliers: Floats) -> int:
    """The objective row with the greatest multiplier."""
    best = -1
    for row, multiplier in enumerate(multipliers):
        if tableau.rows[_WEIGHT, row] > 0 and (best < 0 or multiplier > multipliers[best]):
            best = row
    return best


@leaf_routine
def _write_point(tableau: Tableau, shares: Floats, point: Floats) -> None:
    """Each decision's shares, cleared of rounding, and summing to 1 even after a failed solve."""
    for option in tableau.fixed:
        point[option] = 1.0
    for decision, key in enumerate(tableau.keys):
        total, columns = 0.0, range(tableau.first[decision], tableau.first[decision + 1])
        for column in columns:
            shares[column] = shares[column] if shares[column] > INTEGRALITY_TOLERANCE else 0.0
            total += shares[column]
        if not total > 0:
            shares[key] = total = 1.0
        for column in columns:
            point[tableau.options[column]] = shares[column] / total


@leaf_routine
def _norm(vector: Floats) -> float:
    total = 0.0
    for entry in vector:
        total += abs(entry)
    return total


@leaf_routine
def _divide(vector: Floats, divisor: float) -> None:
    for entry in range(len(vector)):
        vector[entry] /= divisor
