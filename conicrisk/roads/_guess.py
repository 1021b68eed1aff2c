"""A guess at what damage costs, from the undamaged network alone. It enters no bound."""

import numpy as np

from conicrisk._arrays import Floats
from conicrisk.roads._levels import Levels, fold
from conicrisk.roads._tuning import GUESSED_DETOUR, GUESSED_POWER, NEARLY_CLOSED
from conicrisk.study import StudyData


def guessed_losses(data: StudyData, levels: Levels, slopes: Floats, ordinary: float) -> Floats:
    """The time lost, by period and option, if each segment were damaged on its own.

    The `ordinary` time rises by `slopes` as a level falls. Delay then grows as a power of the load,
    until the trips would sooner take a detour.
    """
    options = len(data.strategies)
    found = levels.alternatives(np.zeros(options), np.arange(len(levels.periods.days)))
    trip = ordinary / (data.network.demand.trips.sum() or 1.0)
    growth = np.maximum(found.levels, NEARLY_CLOSED) ** -GUESSED_POWER - 1
    closure = slopes + GUESSED_DETOUR * trip * _flows(data, levels, slopes)
    losses = np.minimum(
        slopes[:, None] / GUESSED_POWER * growth, closure[:, None] * (1 - found.levels)
    )
    return fold(levels.by_option(found.options, losses), options)


def _flows(data: StudyData, levels: Levels, slopes: Floats) -> Floats:
    """Roughly each segment's flow, if its links share its slope equally."""
    of_link, count, roads = levels.segments.of_link, len(slopes), data.network.roads
    shares = np.append(slopes, 0.0) / np.bincount(of_link, minlength=count + 1).clip(1)
    # At the system optimum, a link's slope is its power times all the delay on it.
    scale = roads.power * roads.free_flow_time * roads.b * roads.capacity
    loads = (shares[of_link] / np.where(scale > 0, scale, np.inf)) ** (1 / (roads.power + 1))
    return np.bincount(of_link, loads * roads.capacity, count + 1)[:-1].astype(np.float64)
