"""The types that the assignment's kernels share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Numbers of nodes and links. Unsigned, which spares a test for a negative index at each use.
Ids: TypeAlias = NDArray[np.uint32]
# One such number. A plain constant would have its callee compiled once more, for that value.
Index: TypeAlias = int | np.integer[Any]
# A structured array, or one of its rows. Kernels read the fields as attributes.
Records: TypeAlias = Any

NONE = np.uint32(2**32 - 1)


def record(**fields: str) -> np.dtype[Any]:
    """The type of `Records` whose fields are attributes in plain Python too."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))
