import pytest

from conicrisk.traffic import _problem


@pytest.fixture(params=[0.75, 100], ids=["forwards", "both ways"])
def either_way(request, monkeypatch):
    """Small networks have one block, and would never run trips backwards."""
    monkeypatch.setattr(_problem, "_SHARE_OF_BLOCKS", request.param)
