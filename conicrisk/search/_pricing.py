"""Pricing plans: solving just enough of their scenarios to accept or rule out each one."""

import hashlib
from collections.abc import Callable

import numpy as np

from conicrisk._arrays import Floats, Ints
from conicrisk.search._master import Master
from conicrisk.search._state import SearchState
from conicrisk.search._subproblems import Subproblems
from conicrisk.search._tuning import CHARGE_ERROR, FINEST, MOST_PRICED


class Pricer:
    """Offers plans to the state, and remembers what has been proven about the others.

    `plain` recalls no cuts, and solves every scenario even of a plan that is already beaten.
    """

    def __init__(
        self, state: SearchState, subproblems: Subproblems, master: Master, *, plain: bool
    ) -> None:
        self._state, self._subproblems, self._master, self._plain = (
            state,
            subproblems,
            master,
            plain,
        )
        self._priced: dict[bytes, tuple[float, float]] = {}  # each plan's bound, and its accuracy

    def bound(self, plan: Floats) -> float:
        """What is proven of a plan's objective: inf where it is infeasible."""
        known, _ = self._priced.get(_key(plan), (-np.inf, np.inf))
        return max(known, self._master.objective(plan, self._state.cuts.costs(plan)))

    def is_settled(self, plan: Floats) -> bool:
        """Whether pricing a plan again would change nothing."""
        _, accuracy = self._priced.get(_key(plan), (-np.inf, np.inf))
        return accuracy <= FINEST or self.bound(plan) >= self._state.cutoff

    def price(self, plan: Floats) -> None:
        """Price a plan unless it reaches the cutoff first; a second time, more accurately."""
        self._price(plan, self._state.cutoff)

    def suggest(self, plan: Floats, *, only_charge: bool = False) -> bool:
        """Price a heuristic's plan, if it is new and may beat the incumbent. Says if it was.

        Even a gain of less than the gap is worth having, as it lowers the cutoff. `only_charge`
        spares a relaxed recourse the solves that give cuts at the plan.
        """
        if _key(plan) in self._priced or self.bound(plan) >= self._state.objective:
            return False
        self._price(plan, self._state.objective, only_charge=only_charge)
        return True

    def _price(self, plan: Floats, enough: float, *, only_charge: bool = False) -> None:
        state, subproblems = self._state, self._subproblems
        if not self._plain:
            subproblems.recall(plan)
        known, earlier = self._priced.get(key := _key(plan), (-np.inf, np.inf))
        if earlier <= FINEST or self.bound(plan) >= enough:
            return
        accuracy = max(FINEST, min(state.working_accuracy(state.gap), earlier / 10))
        failures = len(subproblems.failures)

        def charge(batch: Ints) -> Floats:
            if only_charge:  # the plan may be infeasible, which only this allows
                return subproblems.charge_all(plan[None], batch, roughly=False).ravel()
            return subproblems.charge(plan, batch)

        bound, costs = known, None
        if not only_charge:
            bound, costs = self._solve(
                plan, lambda batch: subproblems.solve(plan, batch, accuracy), enough
            )
        if only_charge or (costs is not None and subproblems.recourse.relaxed):
            accuracy = FINEST
            bound, costs = self._solve(plan, charge, state.objective, CHARGE_ERROR)
        if costs is not None:
            state.check_cuts(plan, costs)
            if self._master.objective(plan, costs) < np.inf:
                state.offer(plan, costs, accuracy)
        if len(self._priced) >= MOST_PRICED:
            self._priced.clear()
        has_failed = len(subproblems.failures) > failures
        self._priced[key] = max(known, bound), FINEST if has_failed else accuracy

    def settle(self, plans: Floats, level: float) -> float:
        """Price plans until each is settled or reaches `level`. Returns a bound on them all."""
        state = self._state
        if self._subproblems.recourse.relaxed and len(plans):
            plans, bounds = self._charge(plans, level)
        else:
            bounds = self._master.bounds(plans, state.cuts.costs_at(plans))
        for place in np.argsort(bounds, kind="stable"):
            if bounds[place] >= state.cutoff:
                return min(level, float(bounds[place]))
            while not self.is_settled(plans[place]):
                self.price(plans[place])
            level = min(level, self.bound(plans[place]))
        return level

    def _charge(self, plans: Floats, level: float) -> tuple[Floats, Floats]:
        """The plans that stay below `level` when all are charged together, and their bounds.

        The scenarios that matter most come first, and rough charges before exact ones. A plan
        leaves once it reaches the level.
        """
        least = self._state.cuts.costs_at(plans)
        order = np.argsort(-self._master.weights(plans[0], least[0]) * abs(least[0]), kind="stable")
        for roughly in (True, False) if self._subproblems.recourse.charges_roughly else (False,):
            start = 0
            while len(plans) and start < len(order):
                batch = order[start : start + 1 + start // 2]
                start += len(batch)
                found = self._subproblems.charge_all(plans, batch, roughly=roughly)
                found[~np.isfinite(found).all(axis=1)] = -np.inf  # for `price` to look into
                least[:, batch] = np.maximum(least[:, batch], found - CHARGE_ERROR * np.abs(found))
                bounds = self._master.bounds(plans, least)
                plans, least, bounds = (each[bounds < level] for each in (plans, least, bounds))
        return plans, bounds

    def refine(self, accuracy: float) -> None:
        """Bring the incumbent's objective to within `accuracy`."""
        state, subproblems = self._state, self._subproblems
        if (best := state.incumbent) is None or best.accuracy <= accuracy:
            return
        costs = best.costs
        for batch in subproblems.batches(subproblems.everyone, first=len(costs)):
            costs = costs.copy()
            costs[batch] = np.fmin(costs[batch], subproblems.solve(best.point, batch, accuracy))
            state.offer(best.point, costs, best.accuracy)  # kept even if time runs out
        state.offer(best.point, costs, accuracy)

    def _solve(
        self,
        plan: Floats,
        costs_of: Callable[[Ints], Floats],
        enough: float,
        error: float | None = None,
    ) -> tuple[float, Floats | None]:
        """The plan's bound, and its costs unless that reaches `enough` before all are solved.

        Only cuts bound a cost from below, unless `costs_of` is exact to a relative `error`.
        """
        state, pool = self._state, self._state.cuts
        least = pool.costs(plan)
        costs, order = np.empty(len(least)), self._subproblems.everyone
        exhaustive = self._plain or state.cutoff == np.inf or len(order) == 1
        if not exhaustive:
            gains = self._master.weights(plan, least) * (abs(least) if error else pool.errors(plan))
            order = np.argsort(-gains, kind="stable")
        left, bound = len(order), -np.inf
        for batch in self._subproblems.batches(order, first=left if exhaustive else left // 32):
            costs[batch] = found = costs_of(batch)
            left -= len(batch)
            if not np.isfinite(found).all():
                return (np.inf if np.isposinf(found).any() else bound), None
            if error is None:
                least = pool.costs(plan)
            else:
                least[batch] = np.maximum(least[batch], found - error * np.abs(found))
            bound = self._master.objective(plan, least)
            if left and bound >= enough and not self._plain:
                return bound, None
        return bound, costs if bound < np.inf else None


def _key(plan: Floats) -> bytes:
    return hashlib.blake2b(plan.tobytes(), digest_size=16).digest()
