"""Where a search stands: its cuts, its tree, its incumbent, and the bound that they prove."""

import math
from dataclasses import dataclass

import numpy as np

from conicrisk._arrays import Floats
from conicrisk._errors import SolverError
from conicrisk.search._cut_pool import CutPool
from conicrisk.search._problem import Problem, discrete_options, is_convex, undominated
from conicrisk.search._recourse import SearchRecourse, State
from conicrisk.search._solution import Settings, allowed_gap
from conicrisk.search._tree import Node, Tree
from conicrisk.search._tuning import (
    FINEST,
    INVALID_EXCESS,
    OPEN_GAP_SHARE,
    PRICING_SHARE,
    RESOLUTION,
    ROUGHEST,
)


class InvalidBoundError(SolverError):
    """A cut or a bound passes the cost of a known plan, so nothing that was proven holds."""


@dataclass(frozen=True, eq=False)
class Incumbent:
    """The best plan so far, and the costs of the solutions found for it, to some `accuracy`."""

    point: Floats
    costs: Floats
    objective: float
    accuracy: float


class SearchState:
    """It is consistent whenever the search can be stopped."""

    def __init__(self, problem: Problem, recourse: SearchRecourse, settings: Settings) -> None:
        self.problem, self._recourse, self._settings = problem, recourse, settings
        starts = problem.first_stage.starts
        if (relevant := recourse.relevant()) is None:
            relevant = np.ones((len(problem.probabilities), len(starts) - 1), bool)
        self.cuts = CutPool(starts, relevant)
        self.relevant = relevant
        self.undominated = undominated(problem.first_stage, relevant.sum(axis=0) == 0)
        self.tree = Tree([Node(self.undominated.copy())])
        self.incumbent: Incumbent | None = None
        #: A plan or a node at or above this cannot improve on the incumbent by the gap.
        self.cutoff = np.inf
        self.nodes = self.solves = 0
        self._size = 0.0  # of the incumbent
        self._proven, self._is_convex = -np.inf, is_convex(problem)

    @property
    def finished(self) -> bool:
        return self.tree.open_bound >= self.cutoff

    @property
    def lower_bound(self) -> float:
        self._proven = max(self._proven, min(self.tree.open_bound, self.closed_bound))
        if (best := self.incumbent) is None:
            return self._proven
        # A continuous plan may keep its limits only within a leeway, which no row allows it.
        is_excused = self._proven == np.inf and not discrete_options(self.problem.first_stage).all()
        excess = self._proven - best.objective
        if not is_excused and excess > INVALID_EXCESS * self._size:
            raise InvalidBoundError(
                f"The lower bound {self._proven:.12g} is above the objective {best.objective:.12g} "
                "of a plan that was priced, so a cut is invalid and nothing is proven."
            )
        return min(self._proven, best.objective)

    @property
    def closed_bound(self) -> float:
        """Bounds on a measure that is not convex leave out the plans above the cutoff."""
        return min(self.tree.closed_bound, np.inf if self._is_convex else self.cutoff)

    @property
    def objective(self) -> float:
        """The incumbent's; infinite until there is one."""
        return np.inf if self.incumbent is None else self.incumbent.objective

    @property
    def gap(self) -> float:
        """The incumbent's objective less the lower bound; infinite until both exist."""
        return np.inf if self.incumbent is None else self.incumbent.objective - self.lower_bound

    @property
    def allowed_gap(self) -> float:
        """The gap that the settings allow the incumbent."""
        if self.incumbent is None:
            return 0.0
        return allowed_gap(self._settings, self.incumbent.objective, self.problem.baseline)

    def working_accuracy(self, gap: float) -> float:
        """How accurately subproblems need be solved while `gap` is still to be closed."""
        if self.incumbent is None:
            return ROUGHEST if self.lower_bound == -np.inf else ROUGHEST / 100
        return self.accuracy(max(PRICING_SHARE * self.allowed_gap, OPEN_GAP_SHARE * gap))

    def accuracy(self, error: float) -> float:
        """The relative accuracy that keeps the objective within `error`.

        It is a power of 10, so that a solve that is remembered serves many later requests.
        """
        wanted = min(max(error / self._size if self._size else 0.0, FINEST), ROUGHEST)
        return 10.0 ** math.floor(math.log10(wanted) + 0.3)

    def offer(self, point: Floats, costs: Floats, accuracy: float) -> None:
        """Take a feasible plan as the incumbent, if it is the best."""
        best, objective = self.incumbent, self.problem.objective(point, costs)
        if best is None or objective < best.objective:
            self.incumbent = Incumbent(point, costs, objective, accuracy)
            self._size = self.size(objective, costs)
            rounding = RESOLUTION * abs(objective - self.problem.baseline)
            rounding += 10 * FINEST * self._size
            margin = max(0.999 * self.allowed_gap if objective else 0.0, rounding)
            self.cutoff = min(self.cutoff, objective - margin)
        elif np.array_equal(point, best.point):
            self.incumbent = Incumbent(
                point, best.costs, best.objective, min(accuracy, best.accuracy)
            )

    def check_cuts(self, plan: Floats, costs: Floats, tolerance: float = INVALID_EXCESS) -> None:
        """Raise `InvalidBoundError` if a cut passes the cost of its scenario at a plan."""
        values = self.cuts.costs(plan)
        size = np.abs(costs).max() + self._recourse.subtracted
        size += np.abs(self.problem.first_stage.cost @ plan) + 1e-3 * self.cuts.spread
        if (above := values > costs + tolerance * size).any():
            scenario = int(above.argmax())
            raise InvalidBoundError(
                f"A cut of scenario {scenario} comes to {values[scenario]:.12g} at a plan where "
                f"that scenario costs {costs[scenario]:.12g}. A cut must never be above the cost, "
                "so nothing is proven."
            )

    def size(self, objective: float, costs: Floats) -> float:
        """The size of the numbers that the objective is made of, which its errors scale with."""
        mean = float(self.problem.probabilities @ np.abs(costs))
        return max(abs(objective), mean) + 2 * self._recourse.subtracted

    def export_state(self) -> State:
        nodes = list(self.tree)
        allowed = np.frombuffer(b"".join(node.allowed.tobytes() for node in nodes), np.uint8)
        state: State = {
            "lower_bound": np.array(self.lower_bound),
            "closed_bound": np.array(self.closed_bound),
            "node_bounds": np.array([node.bound for node in nodes], dtype=float),
            "node_options": np.packbits(allowed),
        }
        if (best := self.incumbent) is not None:
            state |= {"plan": best.point, "costs": best.costs, "accuracy": np.array(best.accuracy)}
        return state | self.cuts.export_state()

    def import_state(self, state: State) -> None:
        self._proven = float(state["lower_bound"])
        self.cuts.import_state(state)
        if "plan" in state:
            self.offer(state["plan"], state["costs"], float(state["accuracy"]))
        # A tree pruned for a wider gap has closed nodes that now matter: start it again.
        if state["closed_bound"] >= self.cutoff:
            options, bounds = len(self.problem.first_stage.cost), state["node_bounds"].tolist()
            bits = np.unpackbits(state["node_options"], count=len(bounds) * options).astype(bool)
            nodes = map(Node, bits.reshape(-1, options), bounds)
            self.tree = Tree(list(nodes), float(state["closed_bound"]))
