"""Road networks as arrays, and compiled traffic assignment on them."""

from typing import TYPE_CHECKING

from conicrisk._lazy import lazy_exports

if TYPE_CHECKING:
    from conicrisk.traffic._assigner import (
        Assigner as Assigner,
        Assignment as Assignment,
        Assignments as Assignments,
        PriceBound as PriceBound,
    )
    from conicrisk.traffic._origin_flows import Start as Start
    from conicrisk.traffic._paths import unreachable as unreachable
    from conicrisk.traffic._roads import Demand as Demand, Roads as Roads, Routing as Routing
else:
    __getattr__, __dir__ = lazy_exports(__name__)
