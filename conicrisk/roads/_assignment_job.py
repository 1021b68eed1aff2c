"""Solving many assignments on one network, each from the nearest one solved before."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from conicrisk._arrays import Bools, Floats, Ints
from conicrisk._clock import Clock
from conicrisk._errors import SolverError
from conicrisk.roads._levels import Segments
from conicrisk.roads._tuning import (
    BATCHES_FOR_EACH_THREAD,
    LIFTING_SHARE,
    LIFTING_WORK,
    RUN_LENGTH,
    STEP_EFFORT,
    TASK_EFFORT,
    WORST_EQUILIBRIUM,
)
from conicrisk.roads._warm_starts import WarmStarts
from conicrisk.traffic import Assigner, Assignments, Start
from conicrisk.workers import map_threads


class Lifting(NamedTuple):
    """By segment: the levels that the plan may give it, and their variance at the point."""

    levels: Floats
    variance: Floats


class Task(NamedTuple):
    """The tasks of one call all have a `lifting`, or none has."""

    levels: Floats
    accuracy: float
    period: int  # whose warm start it replaces; -1 for the undamaged network
    lifting: Lifting | None = None


class Solved(NamedTuple):
    record: Floats  # as `Records` keeps it
    effort: float
    #: A plane, and for each segment and level of the task's `Lifting`, a term to add to it.
    lifted: tuple[Floats, Floats] | None = None


class AssignmentJob:
    """A job for `Workers`. Its warm starts stay where it runs, and are never pickled."""

    def __init__(self, assigner: Assigner, segments: Segments) -> None:
        self._assigner, self._segments = assigner, segments
        origins, links = assigner.searches, len(segments.of_link)
        # Pricing a closed link takes two shortest-path searches, and an iteration one an origin.
        self._most_priced = max(origins / 2, 1e5 / links)
        self._least_lifting = int(LIFTING_WORK * origins * links)
        self._starts = WarmStarts(segments.count)

    def __reduce__(self) -> tuple[Any, ...]:
        return AssignmentJob, (self._assigner, self._segments)

    def __call__(self, tasks: Sequence[Task], clock: Clock, threads: int) -> list[Solved | None]:
        # Starts are chosen before the solves and kept after them, so thread timing changes nothing.
        if len(tasks) > 1 and not self._starts and not clock.expired:
            return self(tasks[:1], clock, threads) + self(tasks[1:], clock, threads)
        levels = np.array([task.levels for task in tasks])
        # Near places have near flows: low capacity matters most.
        periods, places = [task.period for task in tasks], 1 / (levels + 0.5)
        # A long list is split only between runs, in which a task may start from the last's result.
        most = self._assigner.batch_size
        run = min(RUN_LENGTH, most) if len(tasks) >= 2 * BATCHES_FOR_EACH_THREAD * RUN_LENGTH else 1
        starts, distances = self._starts.nearest(periods, places)
        follows = ((places - np.roll(places, 1, axis=0)) ** 2).sum(axis=1) < distances
        follows[::run] = False
        shares = BATCHES_FOR_EACH_THREAD * threads if threads > 1 else 1
        size = run * min(most // run, -(-len(tasks) // (run * shares)))

        def solve(first: int) -> list[tuple[Solved, Start] | None]:
            own, found = slice(first, first + size), []
            if not clock.expired:
                found = self._solve(tasks[own], levels[own], starts[own], follows[own], clock)
            return [*found, *[None] * (len(levels[own]) - len(found))]

        solved = list(chain(*map_threads(solve, range(0, len(tasks), size), threads)))
        self._starts.keep(periods, places, [one and one[1] for one in solved])
        return [one and one[0] for one in solved]

    def _solve(
        self,
        tasks: Sequence[Task],
        levels: Floats,
        starts: Sequence[Start | None],
        follows: Bools,
        clock: Clock,
    ) -> list[tuple[Solved, Start]]:
        """The answers to as many of the tasks as there was time for."""
        ratios, segments = self._segments.link_ratios(levels), self._segments
        asked = np.array([task.accuracy for task in tasks])
        price_closed = np.count_nonzero(ratios == 0, axis=1) <= self._most_priced
        found = self._assigner.solve_all(
            ratios, asked, starts, clock, price_closed=price_closed, follows=follows
        )
        count = len(found.gaps) - (clock.expired and not found.converged[-1:].all())
        records = np.zeros((len(found.gaps), segments.count + 4))
        # One that stalled would do no better if it were asked again.
        gaps = np.minimum(found.gaps, asked[: len(records)])
        records[:, :3] = np.transpose([found.total_costs, found.unmet, gaps])
        efforts = TASK_EFFORT + STEP_EFFORT * found.work
        lifted: Sequence[tuple[Floats, Floats] | None] = [None] * count
        records[:, -1] = found.least_costs
        if self._assigner.routing == "system":
            records[:, 3:] = segments.planes(found.constants, found.slopes)
        elif (gap := (found.gaps * ~found.converged)[:count].max(initial=0)) > WORST_EQUILIBRIUM:
            raise SolverError(
                f"A user equilibrium stalled at a relative gap of {gap:.1e}, so the cost of that "
                "plan is not known."
            )
        if liftings := [task.lifting for task in tasks[: len(records)] if task.lifting]:
            planes, terms, work = self._lift(
                found, Lifting(*map(np.array, zip(*liftings, strict=True)))
            )
            efforts, lifted = efforts + STEP_EFFORT * work, list(zip(planes, terms, strict=True))
        answers = map(Solved, records[:count], efforts.tolist(), lifted)
        return list(zip(answers, found.starts, strict=False))

    def _lift(self, found: Assignments, lifting: Lifting) -> tuple[Floats, Floats, Ints]:
        """Lifted planes, their terms by segment and level, and the work."""
        segments, (rows, _, alternatives) = self._segments, lifting.levels.shape
        links = np.flatnonzero(segments.of_link < segments.count)
        owners, each = segments.of_link[links], np.arange(rows)[:, None]
        varies = (lifting.levels != lifting.levels[:, :, :1]).any(axis=2)[:, owners]
        paying = found.flows[:, links] * np.where(found.ratios > 0, found.prices, 0.0)[:, links]
        # The links whose capacity the point mixes come first, and then those that carry most.
        order = np.lexsort((-paying, -paying * lifting.variance[:, owners], ~varies))
        counts = varies.sum(axis=1)
        order = order[:, : counts.max()]
        levels = lifting.levels[each, owners[order]]
        budgets = np.maximum(LIFTING_SHARE * found.work, self._least_lifting)
        bounds = self._assigner.lift(found, links[order], counts, levels, budgets)
        places = (each * segments.count + owners[order])[:, :, None] * alternatives
        terms = np.bincount(
            (places + np.arange(alternatives)).ravel(), bounds.terms.ravel(), lifting.levels.size
        )
        planes = segments.planes(bounds.constants, bounds.slopes)
        return planes, terms.astype(np.float64).reshape(lifting.levels.shape), bounds.work
