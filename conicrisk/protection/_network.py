"""A road network with its trips, and the traffic on it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from conicrisk._arrays import Floats
from conicrisk._clock import Clock, starting_up
from conicrisk._errors import InputError, InputWarning
from conicrisk._numerals import counted, money
from conicrisk.formats import read_network
from conicrisk.protection._warm_up import load_assignment
from conicrisk.search import Settings, Status
from conicrisk.study import NetworkData
from conicrisk.traffic import Routing

if TYPE_CHECKING:
    from conicrisk.traffic import Assignment


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Flows:
    """The traffic of one assignment. Costs are in the network's time x flow, not in money.

    Attributes:
        status: "optimal" when the gap asked for was reached; else "time_limit", "interrupted"
            or "stalled".
        objective: What the routing minimises: Beckmann's objective for "user", and the total
            cost for "system".
        total_cost: The time of all trips. In a study it includes the charge for unmet ones.
        gap: The relative gap of the assignment.
        demand: All trips, those within a zone included.
        unmet: The trips that are not made.
        seconds: The wall time of the assignment.
        links: Columns link_id, from_node, to_node, flow, time, capacity and volume_to_capacity.
            A closed link has capacity 0, and NaN for the time and the ratio.
    """

    status: Status
    objective: float
    total_cost: float
    gap: float
    demand: float
    unmet: float
    seconds: float
    links: pd.DataFrame

    def __repr__(self) -> str:
        return (
            f"<Flows on {counted(len(self.links), 'link')}: total cost {money(self.total_cost)}, "
            f"{money(self.unmet)} of {money(self.demand)} trips unmet, gap {self.gap:.1e}>"
        )


class Network:
    """Roads and the trips made on them.

    At flow v, a trip on a link takes t0 * (1 + B * (v / capacity) ** power)
    + toll_weight * toll + distance_weight * length.

    Args:
        links: A TNTP file, a GMNS link.csv or its folder, a table, a GIS layer, a DataFrame, or a
            NetworkX or OSMnx graph. Any file may come with a mapping of its columns, as
            `{"file": path, "columns": {...}, "units": {...}}`.
        demand: A TNTP or OMX file, a long or a square table or DataFrame, or a mapping from
            (origin, destination) to trips.
        nodes: Coordinates and zones: a TNTP file, a GIS layer, a table or a DataFrame.
        demand_scale: A factor on all trips.
        toll_weight: The time that one unit of toll is worth; by default a TNTP file's, or 0.
        distance_weight: The time that one unit of length is worth, likewise.
        first_thru_node: Trips do not pass through nodes numbered below this.
        matrix: Which matrix of an OMX file to read.
        lookup: Which lookup of an OMX file names the zones.
        uses: The GMNS uses that count as road traffic.
        lane_capacity: The capacity of a lane, for links that state none.
        encoding: The encoding of the text files, where it cannot be told from their contents.
        default_speed: The speed of links that have none, such as "50 km/h". A bare number is in
            the unit of the table's speeds.
        capacity_per: Whether the column of capacities is for a "link" or for one "lane".
        two_way: Whether each row is a road in both directions, where no column says.
        snap: The metres within which line ends make one junction; by default 0.5.
        classes: For each road class, the `capacity` or `lane_capacity`, `lanes` and `speed` of
            links that have none.

    Raises:
        InputError: With every problem found. Doubtful input gives an `InputWarning`.
    """

    def __init__(
        self,
        links: Any,
        demand: Any,
        *,
        nodes: Any = None,
        demand_scale: float = 1.0,
        toll_weight: float | None = None,
        distance_weight: float | None = None,
        first_thru_node: int | None = None,
        matrix: str | None = None,
        lookup: str | None = None,
        uses: Sequence[str] | None = None,
        lane_capacity: float | None = None,
        encoding: str | None = None,
        default_speed: float | str | None = None,
        capacity_per: Literal["link", "lane"] | None = None,
        two_way: bool | None = None,
        snap: float | None = None,
        classes: Mapping[Any, Mapping[str, float | str]] | None = None,
    ) -> None:
        self._data = read_network(
            links,
            demand,
            nodes=nodes,
            demand_scale=demand_scale,
            toll_weight=toll_weight,
            distance_weight=distance_weight,
            first_thru_node=first_thru_node,
            matrix=matrix,
            lookup=lookup,
            uses=uses,
            lane_capacity=lane_capacity,
            encoding=encoding,
            default_speed=default_speed,
            capacity_per=capacity_per,
            two_way=two_way,
            snap=snap,
            classes=classes,
        )
        warn_of(self._data.warnings)

    @classmethod
    def _of(cls, data: NetworkData) -> Network:
        network = cls.__new__(cls)
        network._data = data
        return network

    @property
    def links(self) -> pd.DataFrame:
        """Columns link_id, from_node, to_node, capacity, free_flow_time, b, power, fixed_time."""
        names = ("capacity", "free_flow_time", "b", "power", "fixed_time")
        return link_ends(self._data).assign(**{n: getattr(self._data.roads, n) for n in names})

    @property
    def demand(self) -> pd.DataFrame:
        """Columns origin, destination and trips, with `demand_scale` applied."""
        nodes, demand = np.array(self._data.nodes, dtype=object), self._data.demand
        ends = {"origin": nodes[demand.origin], "destination": nodes[demand.destination]}
        return pd.DataFrame({**ends, "trips": demand.trips})

    @property
    def warnings(self) -> tuple[str, ...]:
        """Input that was used, but may not be what was meant."""
        return self._data.warnings

    def assign(
        self,
        *,
        routing: Routing = "user",
        gap: float = 1e-10,
        time_limit: float | None = None,
        workers: int | None = None,
    ) -> Flows:
        """Route the trips over the intact network. Those with no path are counted as unmet.

        Args:
            routing: "user" for the equilibrium of drivers who each choose their quickest route,
                or "system" for the least total time.
            gap: The relative gap to reach.
            time_limit: Seconds after which, as on Ctrl-C, the flows so far are returned.
            workers: Has no effect: one assignment runs on one thread.
        """
        from conicrisk.traffic import Assigner
        from conicrisk.workers import Local

        Settings(gap=gap, time_limit=time_limit)
        if routing not in ("user", "system"):
            raise InputError(f"routing is {routing!r}: give 'user' or 'system'.")
        Local(workers)  # which checks it
        with starting_up():
            load_assignment()
        clock = Clock(time_limit)
        with clock.catching_interrupts():
            assigner = Assigner(self._data.roads, self._data.demand, routing)
            assignment = assigner.solve(gap=gap, clock=clock)
        return flows_of(self._data, assignment, clock)

    def __repr__(self) -> str:
        roads, trips = self._data.roads, float(self._data.demand.trips.sum())
        sizes = f"{counted(roads.node_count, 'node')}, {counted(roads.link_count, 'link')}"
        return f"<Network: {sizes}, {money(trips)} trips>"


def warn_of(messages: Iterable[str]) -> None:
    """Give each as a warning, from the line that called our caller."""
    for message in messages:
        warnings.warn(message, InputWarning, stacklevel=3)


def link_ends(network: NetworkData) -> pd.DataFrame:
    nodes, roads = np.array(network.nodes, dtype=object), network.roads
    return pd.DataFrame(
        {"link_id": network.links, "from_node": nodes[roads.tail], "to_node": nodes[roads.head]}
    )


def flows_of(
    network: NetworkData, assignment: Assignment, clock: Clock, ratios: Floats | float = 1.0
) -> Flows:
    """An assignment in the user's labels. `ratios` is the share of capacity that links keep."""
    roads = network.roads
    capacity = roads.capacity * ratios
    load = assignment.flows / np.where(capacity > 0, capacity, np.nan)
    time = roads.free_flow_time * (1 + roads.b * load**roads.power) + roads.fixed_time
    status: Status = "optimal"
    if not assignment.converged:
        status = (
            "interrupted" if clock.interrupted else "time_limit" if clock.expired else "stalled"
        )
    return Flows(
        status=status,
        objective=float(assignment.objective),
        total_cost=float(assignment.total_cost),
        gap=float(assignment.gap),
        demand=float(network.demand.trips.sum()),
        unmet=float(assignment.unmet),
        seconds=clock.seconds,
        links=link_ends(network).assign(
            flow=assignment.flows,
            time=np.where(capacity > 0, time, np.nan),
            capacity=capacity,
            volume_to_capacity=load,
        ),
    )
