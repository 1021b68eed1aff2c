"""A road network and its trips, as arrays. Nodes are numbered from 0."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from conicrisk._arrays import Bools, Floats, Ints

Routing: TypeAlias = Literal["system", "user"]


@dataclass(frozen=True, eq=False)
class Roads:
    """Directed links. At flow v, a trip on one takes

        free_flow_time * (1 + b * (v / capacity) ** power) + fixed_time.

    Every number is finite and at least 0, and `capacity` is positive. `fixed_time` is the toll
    and the length in units of time. Trips may pass through a node only where `passable` is set.
    """

    tail: Ints
    head: Ints
    capacity: Floats
    free_flow_time: Floats
    b: Floats
    power: Floats
    fixed_time: Floats
    passable: Bools

    @property
    def link_count(self) -> int:
        return len(self.tail)

    @property
    def node_count(self) -> int:
        return len(self.passable)

    @property
    def congestible(self) -> Bools:
        """The links whose time grows with flow. For the others, only closure matters."""
        return (self.free_flow_time > 0) & (self.b > 0) & (self.power > 0)

    @property
    def empty_time(self) -> Floats:
        """The time of a trip on each link when it carries no other."""
        time: Floats = self.free_flow_time * (1 + self.b * (self.power == 0)) + self.fixed_time
        return time


@dataclass(frozen=True, eq=False)
class Demand:
    """Positive trips between distinct pairs, sorted by origin and then by destination.

    Trips within a zone (origin equal to destination) count as demand and use no link.
    """

    origin: Ints
    destination: Ints
    trips: Floats

    @property
    def moving(self) -> Bools:
        """The pairs whose trips need a road."""
        moving: Bools = self.origin != self.destination
        return moving
