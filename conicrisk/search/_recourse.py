"""The seam between the Benders loop and whatever solves the second stage."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from conicrisk._arrays import Bools, Floats, Ints
from conicrisk._clock import Clock
from conicrisk.search._tuning import ROUGHEST

State: TypeAlias = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Outcomes:
    """What solving some scenarios at one point showed; a row for each scenario.

    The options of a decision sum to 1, so a cut needs no constant term.

    - Solved: `costs[k]` is the cost of a solution that was really found, and
      `cuts[k] @ x` is at most the scenario's cost at every plan x.
    - Infeasible: `costs[k]` is inf, and `cuts[k] @ x <= 0` holds at every plan that is
      feasible in the scenario, but not at the point.
    - Not reached before the clock expired: `costs[k]` is NaN, and the cut means nothing.
    """

    costs: Floats
    cuts: Floats


class Recourse(ABC):
    """The second stage. Only `solve` is required; the other methods save work."""

    #: Roughly the nanoseconds that one scenario takes, counted and not timed: the loop weighs
    #: solves against its own work by this figure, and runs are to repeat exactly.
    effort: float = 1e8
    #: How many scenarios can be solved at once.
    width: int = 1
    #: Whether plans are charged more than `solve` finds. If so, `charge` says how much.
    relaxed: bool = False

    @abstractmethod
    def solve(self, point: Floats, scenarios: Ints, accuracy: float, clock: Clock) -> Outcomes:
        """Solve `scenarios` at `point`, which may be fractional, to a relative `accuracy`."""

    def recall(self, point: Floats, scenarios: Ints) -> Floats | None:
        """For each scenario, the best cut at `point` that solves of *other* scenarios imply."""
        return None

    def charge(self, plan: Floats, scenarios: Ints, clock: Clock) -> Floats:
        """What a `relaxed` recourse charges `plan`, to 1e-8; NaN where the clock expired."""
        return self.solve(plan, scenarios, 1e-8, clock).costs


class SearchRecourse(Recourse):
    """What the search asks of a recourse beyond the public contract. Every default is neutral."""

    #: What has been subtracted from a typical scenario's cost. An `accuracy` is relative to the
    #: cost with this added back.
    subtracted: float = 0.0
    #: Whether `charge_all` is any quicker when it is asked `roughly`.
    charges_roughly: bool = False

    def separate(self, point: Floats, scenarios: Ints, accuracy: float, clock: Clock) -> Outcomes:
        """`solve`, for the sake of the cuts: more effort may go into strengthening them.

        A finite cost need not be that of a solution.
        """
        return self.solve(point, scenarios, accuracy, clock)

    def spent(self, scenarios: int) -> float:
        """The effort of the last `solve` or `separate`, which was of so many scenarios."""
        return self.effort * scenarios

    def charge_all(self, plans: Floats, scenarios: Ints, clock: Clock, *, roughly: bool) -> Floats:
        """`charge` for each row of `plans`. Together they can keep more workers busy.

        These plans may be infeasible. Such a row has an inf, and the rest of it means nothing.
        If `roughly`, any lower bound will do that is quicker to find.
        """
        rows = np.array([self.solve(plan, scenarios, ROUGHEST, clock).costs for plan in plans])
        for place in np.flatnonzero(np.isfinite(rows).all(axis=1)):
            rows[place] = self.charge(plans[place], scenarios, clock)
        return rows

    def relevant(self) -> Bools | None:
        """By scenario and decision, whether the choice can change the cost. None if all can."""
        return None

    def guess(self) -> Floats | None:
        """A row for each scenario, such that row @ x is roughly its cost. It enters no bound."""
        return None

    def export_state(self) -> State:
        """Numeric arrays from which `import_state` restores what has been solved."""
        return {}

    def import_state(self, state: State) -> None:
        """Take up the work of an earlier run on the same data. Ignores another recourse's keys."""
