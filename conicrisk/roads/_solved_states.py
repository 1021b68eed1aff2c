"""The cache of solved network states, which serves every scenario and every later solve."""

import threading
from collections import OrderedDict
from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np

from conicrisk._arrays import Floats
from conicrisk._clock import Clock, OutOfTimeError
from conicrisk.roads._assignment_job import AssignmentJob, Solved, Task
from conicrisk.roads._levels import Segments
from conicrisk.roads._plane_pool import PlanePool
from conicrisk.roads._tuning import (
    STATE_MEMORY,
    TASK_EFFORT,
    UNDAMAGED_EFFORT,
    UNDAMAGED_GAPS,
)
from conicrisk.search import State
from conicrisk.study import StudyData
from conicrisk.traffic import Assigner, Routing
from conicrisk.workers import Workers

#: A record's columns. What follows them is the plane (see `Segments.plane`). Under user routing
#: that has only its constant, a lower bound on the time at the record's own levels.
TIME, UNMET, ACCURACY, PLANE = 0, 1, 2, slice(3, None)


class Undamaged(NamedTuple):
    """The travel time on the undamaged network lies between `least` and `most`."""

    least: float
    most: float
    accuracy: float


class SolvedStates:
    """All that has been solved for one network, its segments and its time for unmet trips."""

    def __init__(self, data: StudyData, segments: Segments) -> None:
        self._network, self._unmet_time, self._segments = (
            data.network,
            data.unmet_demand_time,
            segments,
        )
        self._jobs: dict[Routing, AssignmentJob] = {}
        self._records = {routing: Records(segments.count) for routing in get_args(Routing)}
        self._undamaged: dict[Routing, Undamaged] = {}
        self.planes = PlanePool(segments.count)
        #: A moving average of what a task takes, and what all have taken.
        self.effort, self.total_effort = TASK_EFFORT, 0.0

    @classmethod
    def of(cls, data: StudyData, segments: Segments) -> "SolvedStates":
        """Those that the study's cache holds, if they are of this very network."""
        key = data.network, segments.count, segments.of_link.tobytes(), data.unmet_demand_time
        return data.cache.get(cls, key, lambda: cls(data, segments))

    def solve(
        self, routing: Routing, tasks: Sequence[Task], workers: Workers, clock: Clock
    ) -> list[Solved | None]:
        """Each task's answer, from memory where it can be; None where the clock expired."""
        records = self._records[routing]
        keys = [
            task.levels.tobytes() + (task.lifting.levels.tobytes() if task.lifting else b"")
            for task in tasks
        ]
        answers: dict[bytes, Solved | None] = {}
        fresh: dict[bytes, Task] = {}
        for key, task in zip(keys, tasks, strict=True):
            if task.lifting is None and (record := records.get(key, task.accuracy)) is not None:
                answers[key] = Solved(record, 0.0)
            elif key not in fresh or task.accuracy < fresh[key].accuracy:
                fresh[key] = task
        if fresh:
            homes = [task.period for task in fresh.values()]
            found = workers.map(self._job(routing), list(fresh.values()), clock, homes)
            answers |= zip(fresh, found, strict=True)
            solved = [(task, one) for task, one in zip(fresh.values(), found, strict=True) if one]
            for task, answer in solved:
                records.put(task.levels.tobytes(), answer.record)
                self.effort += (answer.effort - self.effort) / 16
                self.total_effort += answer.effort
            if solved and routing == "system":
                self.planes.add(np.array([answer.record[PLANE] for _, answer in solved]))
        return [answers[key] for key in keys]

    def undamaged(
        self, routing: Routing, accuracy: float, scenarios: int, workers: Workers, clock: Clock
    ) -> Undamaged:
        """As accurate as asked, and more so while that is cheap beside solving `scenarios`."""
        if routing in self._undamaged and self._undamaged[routing].accuracy <= accuracy:
            return self._undamaged[routing]
        intact, spent, allowed = np.ones(self._segments.count), 0.0, 0.0
        for gap in UNDAMAGED_GAPS[-1:] if routing == "user" else UNDAMAGED_GAPS:
            (answer,) = self.solve(routing, [Task(intact, gap, -1)], workers, clock)
            if answer is None:
                raise OutOfTimeError
            record, spent = answer.record, spent + answer.effort
            allowed = allowed or max(UNDAMAGED_EFFORT, answer.effort * scenarios / 20)
            if gap <= accuracy and spent > allowed:
                break
        time = float(record[TIME])
        least = time if routing == "user" else min(float(record[PLANE].sum()), time)
        self._undamaged[routing] = Undamaged(least, time, gap if gap > UNDAMAGED_GAPS[-1] else 0.0)
        return self._undamaged[routing]

    def _job(self, routing: Routing) -> AssignmentJob:
        if routing not in self._jobs:
            assigner = Assigner(
                self._network.roads, self._network.demand, routing, self._unmet_time
            )
            self._jobs[routing] = AssignmentJob(assigner, self._segments)
        return self._jobs[routing]

    def export_state(self) -> State:
        return {routing: records.table() for routing, records in self._records.items()}

    def import_state(self, state: State) -> None:
        if "system" in state:
            for routing, records in self._records.items():
                records.extend(state[routing])
            self.planes.add(state["system"][:, self._segments.count :][:, PLANE])


class Records:
    """A record for each vector of levels that was solved. The least recently used go first."""

    def __init__(self, segments: int) -> None:
        self._segments = segments
        self._capacity = STATE_MEMORY // (16 * segments + 400)
        self._records: OrderedDict[bytes, Floats] = OrderedDict()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._records)

    def get(self, key: bytes, accuracy: float) -> Floats | None:
        """The record for these levels, as bytes, if it is as accurate as this."""
        with self._lock:
            record = self._records.get(key)
            if record is None or record[ACCURACY] > accuracy:
                return None
            self._records.move_to_end(key)
            return record

    def put(self, key: bytes, record: Floats) -> None:
        with self._lock:
            if key not in self._records or record[ACCURACY] <= self._records[key][ACCURACY]:
                self._records[key] = record
            self._records.move_to_end(key)
            if len(self._records) > self._capacity:
                self._records.popitem(last=False)

    def table(self) -> Floats:
        """A row for each record, oldest first: its levels, and then its columns."""
        with self._lock:
            pairs = self._records.items()
            flat = np.frombuffer(b"".join([key + record.tobytes() for key, record in pairs]))
        return flat.reshape(-1, 2 * self._segments + 4)

    def extend(self, table: Floats) -> None:
        for row in table:
            self.put(row[: self._segments].tobytes(), row[self._segments :].copy())
