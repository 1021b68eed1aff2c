"""Keeping solutions, so that each assignment can start from a near one."""

import threading
from itertools import cycle

import numpy as np

from conicrisk._arrays import Floats, Ints
from conicrisk.roads._tuning import COMPARED_STARTS, MOST_STARTS, SPARE_STARTS, START_MEMORY
from conicrisk.traffic import Start


class WarmStarts:
    """Two solutions for each period while there is room; more, if many are solved at once.

    A new one replaces the nearer. So doing nothing, which is far from every good plan, stays.
    """

    def __init__(self, segments: int) -> None:
        self._starts: list[Start] = []
        self._places, self._norms = np.zeros((MOST_STARTS, segments)), np.zeros(MOST_STARTS)
        self._slots: dict[tuple[int, int], int] = {}  # by period, and number within it
        self._spare = cycle(range(2, SPARE_STARTS))
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._starts)

    def nearest(self, periods: list[int], places: Floats) -> tuple[list[Start | None], Floats]:
        """The nearest among each period's own and the first others, and its squared distance."""
        with self._lock:
            if not (count := min(len(self._starts), COMPARED_STARTS)):
                return [None] * len(places), np.full(len(places), np.inf)
            products = np.einsum("ik,jk->ij", places, self._places[:count])
            others = (self._norms[:count] - 2 * products).argmin(axis=1)
            slots = np.array([*self._own_slots(periods), others])
            slots = self._nearer(slots, places).choose(slots)
            distances = ((places - self._places[slots]) ** 2).sum(axis=1)
            return [self._starts[slot] for slot in slots.tolist()], distances

    def keep(self, periods: list[int], places: Floats, starts: list[Start | None]) -> None:
        with self._lock:
            rows, seen = {}, set()
            numbers = self._nearer(np.array(self._own_slots(periods)), places).tolist()
            for row, (period, number, start) in enumerate(
                zip(periods, numbers, starts, strict=True)
            ):
                if start is None:
                    continue
                if period in seen:
                    number = next(self._spare)
                elif (period, 1) not in self._slots:
                    number = (period, 0) in self._slots
                slot = self._slot(period, number, START_MEMORY // (start.nbytes + 1))
                self._starts[slot : slot + 1], rows[slot] = [start], row
                seen.add(period)
            self._places[list(rows)] = kept = places[list(rows.values())]
            self._norms[list(rows)] = (kept**2).sum(axis=1)

    def _own_slots(self, periods: list[int]) -> list[list[int]]:
        return [[self._slots.get((period, number), 0) for period in periods] for number in (0, 1)]

    def _nearer(self, slots: Ints, places: Floats) -> Ints:
        """For each place, the row of `slots` that is nearest."""
        distances = self._norms[slots] - 2 * (self._places[slots] * places).sum(axis=2)
        rows: Ints = distances.argmin(axis=0)
        return rows

    def _slot(self, period: int, number: int, room: int) -> int:
        """Once memory is full, the first periods keep their places: passes would evict them all."""
        key, slots = (period, number), self._slots
        if key not in slots and len(slots) >= max(1, min(room, MOST_STARTS - 1)):
            key = (period, 0) if (period, 0) in slots else (-2, 0)
        return slots.setdefault(key, len(slots))
