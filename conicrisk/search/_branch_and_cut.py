"""Benders decomposition in one branch-and-cut tree: the package's one Benders loop."""

from collections.abc import Callable
from contextlib import suppress

from conicrisk._clock import Clock, OutOfTimeError
from conicrisk.search._audit import Audit
from conicrisk.search._branching import Brancher
from conicrisk.search._enumeration import Enumeration
from conicrisk.search._final_pricing import FinalPricing
from conicrisk.search._heuristics import (
    Diving,
    Heuristic,
    Refinement,
    guessed_plan,
    ideal_point,
)
from conicrisk.search._local_search import LocalSearch, Neighbourhood
from conicrisk.search._master import Master, NodeRelaxation
from conicrisk.search._monitor import Journal, Monitor
from conicrisk.search._pricing import Pricer
from conicrisk.search._problem import Problem
from conicrisk.search._recourse import SearchRecourse
from conicrisk.search._separation import Separator
from conicrisk.search._solution import Settings, Solution
from conicrisk.search._state import SearchState
from conicrisk.search._subproblems import Subproblems, TooManyFailuresError
from conicrisk.search._tree import Node, Tree
from conicrisk.search._tuning import PATIENCE, RESOLUTION, ROOT_CLOSENESS, ROOT_ROWS


def branch_and_cut(
    problem: Problem,
    recourse: SearchRecourse,
    settings: Settings,
    clock: Clock,
    *,
    plain: bool = False,
    journal: Journal | None = None,
    comparison: Callable[[float], object] | None = None,
    audit: Audit | None = None,
) -> Solution:
    """Search until the gap is met, the clock expires or the user interrupts.

    `plain` is the textbook L-shaped method: it solves every scenario at each plan that the master
    gives, and nowhere else. `comparison` prices some other plan to a given accuracy. It is called
    once there is a plan, before any work on the bound, and again at the end.
    """
    state = SearchState(problem, recourse, settings)
    if journal is not None and (earlier := journal.earlier()) is not None:
        state.import_state(earlier)
    monitor = Monitor(state, settings, clock, journal, audit)
    search = _Search(state, recourse, monitor, comparison, plain=plain)
    gave_up = False
    with clock.catching_interrupts():
        try:
            with suppress(OutOfTimeError):
                search.start()
                search.run()
            with suppress(OutOfTimeError):
                search.final_pricing.finish()
        except TooManyFailuresError:
            gave_up = True
        solution = monitor.conclude(gave_up=gave_up)
        search.final_pricing.compare()
    if solution.status == "stalled" and solution.point is None and search.subproblems.failures:
        raise search.subproblems.failures[0]
    return solution


class _Search:
    def __init__(
        self,
        state: SearchState,
        recourse: SearchRecourse,
        monitor: Monitor,
        comparison: Callable[[float], object] | None,
        *,
        plain: bool,
    ) -> None:
        self.state, self.monitor, self.plain = state, monitor, plain
        self.subproblems = subproblems = Subproblems(state, recourse, monitor)
        self.master = master = Master(state.problem, state.cuts, monitor.poll)
        self.brancher = Brancher(state, master)
        self.separator = separator = Separator(state, subproblems, master)
        self.pricer = pricer = Pricer(state, subproblems, master, plain=plain)
        self.enumeration = Enumeration(state, subproblems, master, pricer)
        self.final_pricing = FinalPricing(state, subproblems, pricer, monitor, comparison)
        neighbourhood = Neighbourhood(state, master)
        self.heuristics: list[Heuristic] = [
            Diving(state, separator, master, pricer, neighbourhood),
            Refinement(state, pricer),
            self.final_pricing,
            LocalSearch(state, subproblems, master, separator, pricer, neighbourhood),
        ]
        if plain:
            self.heuristics = []

    def run(self) -> None:
        state = self.state
        while not state.finished:
            self.explore(state.tree.select(state.cutoff))
            self.monitor.poll()

    def explore(self, node: Node) -> None:
        """Bound a node by rounds of cuts. Then prune it, branch on it, or let it wait."""
        state, tree, idle = self.state, self.state.tree, 0
        state.nodes += 1
        relaxation = self.master.relax(node)
        while relaxation is not None:
            before, solves = node.bound, state.solves
            if not self.solve(relaxation):
                break
            idle = 0 if node.bound - before > RESOLUTION * abs(node.bound) else idle + 1
            for heuristic in self.heuristics:
                heuristic.run(relaxation)
            point = relaxation.point
            if node.bound >= state.cutoff:
                break
            if idle >= PATIENCE:
                return self.branch(relaxation)
            if not (self.plain or self.separator.at_root) and self.enumeration.settle(relaxation):
                return self.leave(relaxation)
            if state.solves > solves or (not self.plain and self.separator.separate(relaxation)):
                continue  # there are new cuts
            if not (relaxation.converged or self.master.is_discrete):
                continue  # branching cannot finish the job for continuous decisions
            if not self.master.is_plan(point) or self.pricer.is_settled(point):
                return self.branch(relaxation)
            if node.bound > tree.waiting_bound and state.incumbent and not self.plain:
                return self.leave(relaxation)  # a better plan may yet make its pricing needless
            self.pricer.price(point)
        return tree.prune()

    def solve(self, relaxation: NodeRelaxation) -> bool:
        """Solve a node's relaxation, the root's more closely. False if it reaches the cutoff."""
        cutoff, options = self.state.cutoff, len(relaxation.node.allowed)
        if self.separator.at_root and not self.plain:
            rows = ROOT_ROWS + options
            below = self.master.solve(relaxation, cutoff, rows=rows, closeness=ROOT_CLOSENESS)
        else:
            below = self.master.solve(relaxation, cutoff)
        self.brancher.observe(relaxation)
        return below

    def leave(self, relaxation: NodeRelaxation) -> None:
        """Prune a node that has reached the cutoff, or else let it wait."""
        if relaxation.node.bound >= self.state.cutoff:
            return self.state.tree.prune()
        relaxation.node.rows = relaxation.program.useful_rows()
        return self.state.tree.postpone()

    def branch(self, relaxation: NodeRelaxation) -> None:
        node = relaxation.node
        if (children := self.brancher.children(relaxation)) is not None:
            return self.state.tree.replace(children)
        if self.master.is_discrete:  # it holds one plan, which pricing may have bounded better
            node.bound = max(node.bound, self.pricer.bound(relaxation.point))
        return self.state.tree.prune()

    def start(self) -> None:
        """Get a first plan, if the recourse can guess at one, and a cut for every scenario."""
        state, master, monitor = self.state, self.master, self.monitor
        if state.finished:
            return
        monitor.poll()
        point = master.cheapest_point()
        guess = None if point is None or self.plain else self.subproblems.recourse.guess()
        if guess is not None:
            self.separator.core = ideal_point(state.problem.first_stage.starts, guess)
            if (
                state.incumbent is None
                and (plan := guessed_plan(state, guess, monitor.poll)) is not None
            ):
                self.pricer.price(plan)
        self.final_pricing.prepare()
        if point is not None and not self.plain:
            point = master.centre(state.undominated)
        if not self.separator.seed(point, recalling=not self.plain):
            state.tree = Tree([])
        self.separator.at_root = len(list(state.tree)) == 1
