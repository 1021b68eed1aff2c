"""Benders decomposition in one branch-and-cut tree. `conicrisk.twostage` has its public part."""

from typing import TYPE_CHECKING

from conicrisk._lazy import lazy_exports

if TYPE_CHECKING:
    from conicrisk.search._audit import Audit as Audit
    from conicrisk.search._branch_and_cut import branch_and_cut as branch_and_cut
    from conicrisk.search._cut_pool import CutPool as CutPool
    from conicrisk.search._enumeration import load_enumeration as load_enumeration
    from conicrisk.search._problem import (
        FirstStage as FirstStage,
        Problem as Problem,
        RiskLimit as RiskLimit,
        require_measure as require_measure,
    )
    from conicrisk.search._recourse import (
        Outcomes as Outcomes,
        Recourse as Recourse,
        SearchRecourse as SearchRecourse,
        State as State,
    )
    from conicrisk.search._solution import (
        Progress as Progress,
        Settings as Settings,
        Solution as Solution,
        Status as Status,
        allowed_gap as allowed_gap,
        relative_gap as relative_gap,
        tightest_gap as tightest_gap,
    )
    from conicrisk.search._tuning import (
        CHARGE_ERROR as CHARGE_ERROR,
        FINEST as FINEST,
        LIMIT_TOLERANCE as LIMIT_TOLERANCE,
    )
else:
    __getattr__, __dir__ = lazy_exports(__name__)
