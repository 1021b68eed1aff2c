"""How a plan and a scenario set the capacity of links, and how link prices become cuts.

A *segment* is a set of links that belong to the same assets and are all congestible, or all
not. Its *level* is its capacity ratio if it is congestible, and otherwise 1 if it is open and
0 if it is closed. Travel cost is one convex, nonincreasing function of the segments' levels,
whatever the scenario.
"""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from conicrisk._arrays import Bools, Floats, Ints
from conicrisk._compile import kernel, leaf_routine
from conicrisk.roads._periods import Periods
from conicrisk.study import StudyData, by_part

if TYPE_CHECKING:
    from conicrisk.traffic import PriceBound


class Segments:
    """The segments of a study's network. They do not depend on its scenarios."""

    def __init__(self, data: StudyData) -> None:
        roads = data.network.roads
        owners: dict[int, set[int]] = defaultdict(set)
        for asset, links in enumerate(by_part(data).asset_links):
            for link in links.tolist():
                owners[link].add(asset)
        congestible = roads.congestible
        numbers: dict[tuple[tuple[int, ...], bool], int] = {}
        for link in sorted(owners):
            numbers.setdefault((tuple(sorted(owners[link])), bool(congestible[link])), len(numbers))
        self.count = len(numbers)
        self.assets = [assets for assets, _ in numbers]
        self.congestible = np.array([congests for _, congests in numbers], dtype=np.bool_)
        #: The segment of each link; `count` for a link of no asset, whose level is always 1.
        self.of_link = np.full(roads.link_count, self.count, dtype=np.int64)
        for link, assets in owners.items():
            self.of_link[link] = numbers[tuple(sorted(assets)), bool(congestible[link])]

    def link_ratios(self, levels: Floats) -> Floats:
        """The capacity ratio of every link, given a row of levels or several."""
        return np.append(levels, np.ones((*levels.shape[:-1], 1)), axis=-1)[..., self.of_link]

    def plane(self, bound: PriceBound) -> Floats:
        """A bound as (slope of each segment, ..., constant): cost >= plane @ (levels, 1)."""
        plane: Floats = self.planes(np.array([bound.constant]), bound.slopes[None])[0]
        return plane

    def planes(self, constants: Floats, slopes: Floats) -> Floats:
        """`plane` for several bounds."""
        shape = len(constants), self.count + 1
        places = self.of_link + shape[1] * np.arange(shape[0])[:, None]
        sums = np.bincount(places.ravel(), slopes.ravel(), shape[0] * shape[1])
        planes = sums.astype(np.float64).reshape(shape)
        planes[:, -1] += constants
        return planes


class Levels:
    """The levels of a study's segments at any point, in each period.

    The links beneath an asset count as a further asset, which takes the same strategy.
    """

    def __init__(self, data: StudyData) -> None:
        data = by_part(data)
        self.segments = segments = Segments(data)
        self.periods = Periods(data.damage)
        first = np.cumsum([0, *map(len, segments.assets)], dtype=np.int64)
        assets = np.array([asset for assets in segments.assets for asset in assets], dtype=np.int64)
        starts, ratios = np.array(data.starts, dtype=np.int64), self.periods.ratios
        best = np.maximum.reduceat(ratios, starts[:-1], axis=1)
        best = np.minimum.reduceat(best[:, assets], first[:-1], axis=1)
        #: The levels in each period when every asset takes its best strategy there.
        self.best: Floats = np.ascontiguousarray(np.where(segments.congestible, best, best > 0))
        self._ratios = _Ratios(
            first,
            assets,
            segments.congestible,
            starts,
            ratios,
            self.best,
            int(np.diff(starts).max()),
        )

    @classmethod
    def of(cls, data: StudyData) -> Levels:
        """Those in the study's cache, if they are of these very links and this very damage."""
        links = [own.tobytes() for own in (*data.asset_links, *data.links_beneath, data.starts)]
        return data.cache.get(cls, (data.network, data.damage, links), lambda: cls(data))

    def at(self, point: Floats, periods: Ints) -> Floats:
        """The levels in each period, at a point or at each of several in turn.

        A segment has the least level of its assets.
        """
        return _levels(self._ratios, self._by_part(np.atleast_2d(point)), periods)

    def alternatives(self, point: Floats, periods: Ints) -> Alternatives:
        """What the options of the asset that sets each level would make of it."""
        return _alternatives(self._ratios, self._by_part(point), periods)

    def by_option(self, options: Ints, terms: Floats) -> Floats:
        """Terms that are laid out as `Alternatives` is, summed by period and each part's option."""
        rows, width = len(options), self.periods.ratios.shape[1] + 1
        places = options + 1 + width * np.arange(rows)[:, None, None]
        sums = np.bincount(places.ravel(), terms.ravel(), rows * width)
        return np.array(sums.reshape(rows, width)[:, 1:], dtype=np.float64)

    def cuts(
        self,
        planes: Floats,
        point: Floats,
        periods: Ints,
        floors: Floats,
        lifted: Floats | None = None,
    ) -> Floats:
        """Each period's plane as a cut on its travel time, with `lifted` coefficients added.

        `floors` bound the travel times from below under every plan; 0 will do. An option that
        alone would take the cut below its floor is credited only that far, which keeps the cut
        valid at plans and makes it stronger between them.
        """
        shape = len(periods), self._ratios.starts[-1]
        cuts = np.zeros(shape) if lifted is None else lifted
        _add_planes(self._ratios, planes, self._by_part(point), periods, floors, cuts)
        return fold(cuts, len(point))

    def _by_part(self, point: Floats) -> Floats:
        is_whole = point.shape[-1] == self._ratios.starts[-1]
        return point if is_whole else np.concatenate([point, point], axis=-1)


def fold(by_part: Floats, options: int) -> Floats:
    """Rows with an entry for each option, from rows with one for each part of each."""
    return by_part if by_part.shape[1] == options else by_part[:, :options] + by_part[:, options:]


class Alternatives(NamedTuple):
    """By period and segment, and then by option of the asset that sets the segment's level.

    Assets with fewer options are filled up with option -1, at the level of their first.
    """

    options: Ints
    levels: Floats
    variance: Floats  # of the level, if the point's shares were probabilities


class _Ratios(NamedTuple):
    """Segment k has the assets `assets[first[k] : first[k + 1]]`."""

    first: Ints
    assets: Ints
    congestible: Bools
    starts: Ints
    ratios: Floats  # (periods, options)
    best: Floats  # (periods, segments)
    most_options: int  # of any asset


@leaf_routine
def _option_level(ratio: float, congestible: bool, best: float) -> float:
    """No option takes a segment above the best that its other assets allow."""
    return min(ratio if congestible or ratio == 0 else 1.0, best)


@leaf_routine
def _weakest(table: _Ratios, point: Floats, period: int, levels: Floats, assets: Ints) -> None:
    """Each segment's level, and the asset that sets it; in a tie, the one that could be worse."""
    first, members, congestible, starts, ratios, best, _ = table
    for segment in range(len(levels)):
        levels[segment], worst = np.inf, np.inf
        for member in range(first[segment], first[segment + 1]):
            asset, level, least, most = members[member], 0.0, np.inf, 0.0
            for option in range(starts[asset], starts[asset + 1]):
                own = _option_level(
                    ratios[period, option], congestible[segment], best[period, segment]
                )
                level, least, most = level + point[option] * own, min(least, own), max(most, own)
            level = min(max(level, least), most)  # shares sum to 1 only up to rounding
            if level < levels[segment] or (level == levels[segment] and least < worst):
                levels[segment], assets[segment], worst = level, asset, least


@kernel
def _levels(table: _Ratios, points: Floats, periods: Ints) -> Floats:
    levels = np.empty((len(points) * len(periods), len(table.congestible)))
    assets = np.empty(levels.shape[1], np.int64)
    for row in range(len(levels)):
        point, period = points[row // len(periods)], periods[row % len(periods)]
        _weakest(table, point, period, levels[row], assets)
    return levels


@kernel
def _alternatives(table: _Ratios, point: Floats, periods: Ints) -> Alternatives:
    _, _, congestible, starts, ratios, best, _ = table
    shape = len(periods), len(congestible), table.most_options
    found = Alternatives(np.full(shape, -1), np.empty(shape), np.zeros(shape[:2]))
    means, assets = np.empty(len(congestible)), np.empty(len(congestible), np.int64)
    for row, period in enumerate(periods):
        _weakest(table, point, period, means, assets)
        for segment, asset in enumerate(assets):
            for rank in range(shape[2]):
                option = starts[asset] + rank
                if option >= starts[asset + 1]:
                    found.levels[row, segment, rank] = found.levels[row, segment, 0]
                    continue
                level = _option_level(
                    ratios[period, option], congestible[segment], best[period, segment]
                )
                found.options[row, segment, rank], found.levels[row, segment, rank] = option, level
                found.variance[row, segment] += point[option] * (level - means[segment]) ** 2
    return found


@kernel
def _add_planes(
    table: _Ratios, planes: Floats, point: Floats, periods: Ints, floors: Floats, cuts: Floats
) -> None:
    _, _, congestible, starts, ratios, best, _ = table
    levels, assets = np.empty(len(congestible)), np.empty(len(congestible), np.int64)
    for row, period in enumerate(periods):
        cut = cuts[row]
        # Any one asset's level is an upper bound on a segment's, and slopes are at most 0.
        _weakest(table, point, period, levels, assets)
        for segment, asset in enumerate(assets):
            for option in range(starts[asset], starts[asset + 1]):
                level = _option_level(
                    ratios[period, option], congestible[segment], best[period, segment]
                )
                cut[option] += planes[row, segment] * level
        top = planes[row, -1]
        for owner in range(len(starts) - 1):
            worst = -np.inf
            for option in range(starts[owner], starts[owner + 1]):
                worst = max(worst, cut[option])
            for option in range(starts[owner], starts[owner + 1]):
                cut[option] -= worst
            top += worst
        top = max(top, floors[row])
        for option in range(len(cut)):
            cut[option] = max(cut[option], floors[row] - top)
        for option in range(starts[0], starts[1]):
            cut[option] += top - 4e-15 * abs(top)  # or a steep cut could pass the cost by rounding
