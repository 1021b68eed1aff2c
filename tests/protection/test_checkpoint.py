"""Stopping a solve, and taking it up again from its checkpoint."""

import errno
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from conicrisk import InputError
from conicrisk.protection._solve import solve_study
from conicrisk.search._solution import Settings
from conicrisk.traffic._assigner import Assigner
from tests.protection.random_studies import assert_proven, forgetful, optimum, random_study, scaled
from tests.shared import ROOT

TIGHT = Settings(gap=1e-6)

# Saves at every step, and dies without any clean-up after some of the assignments.
KILLED = """
import os, pathlib, sys
from conicrisk.protection._solve import solve_study
from conicrisk.search import _monitor
from conicrisk.search._solution import Settings
from tests.protection.random_studies import scaled, random_study

_monitor.REPORT_SECONDS = _monitor.SAVE_SECONDS = _monitor.SAVE_PAUSE = 0
settings = Settings(gap=1e-6, progress=lambda step: step.solves > int(sys.argv[2]) and os._exit(9))
solve_study(random_study(7, assets=6, scenarios=20), settings, checkpoint=pathlib.Path(sys.argv[1]))
"""


@pytest.fixture
def solves(monkeypatch):
    calls, solve = [], Assigner.solve_all
    monkeypatch.setattr(Assigner, "solve_all", lambda *a, **k: calls.extend(a[1]) or solve(*a, **k))
    return calls


@pytest.fixture
def saved(tmp_path):
    data, path = random_study(7, assets=5, scenarios=10), tmp_path / "checkpoint.npz"
    solve_study(forgetful(data), TIGHT, checkpoint=path)
    return data, path


def test_a_killed_solve_goes_on_without_redoing_its_assignments(tmp_path, solves):
    data, path = random_study(7, assets=6, scenarios=20), tmp_path / "checkpoint.npz"
    whole = solve_study(forgetful(data), TIGHT)
    from_scratch, most = len(solves), int(0.7 * whole.history[-1].solves)
    killed = subprocess.run([sys.executable, "-c", KILLED, path, str(most)], cwd=ROOT, check=False)
    assert killed.returncode == 9
    solves.clear()
    resumed = solve_study(data, TIGHT, checkpoint=path, resume=True)
    assert len(solves) < 0.7 * from_scratch
    assert_proven(resumed, optimum(data))


@pytest.mark.parametrize("route", [{}, {"recourse": "conic"}])
def test_a_finished_solve_resumes_with_nothing_to_do(saved, solves, route):
    data, path = saved
    resumed = solve_study(data, TIGHT, checkpoint=path, resume=True, **route)
    assert (len(solves), resumed.history[-1].solves) == (0, 0)
    assert_proven(resumed, optimum(data))


@pytest.mark.parametrize("terms", [{"budget": 15.0}, {"budget": 90.0}, {"routing": "user"}])
def test_other_terms_take_the_assignments_but_not_the_bound(saved, solves, terms):
    data, path = saved
    data = replace(data, **terms)
    resumed = solve_study(forgetful(data), TIGHT, checkpoint=path, resume=True)
    reused = len(solves)
    solve_study(data, TIGHT)
    assert reused < len(solves) - reused
    assert_proven(resumed, optimum(data))


@pytest.mark.parametrize("field", ["capacity_ratio", "repair_cost", "unmet_demand_time"])
def test_a_checkpoint_of_other_data_is_refused_and_left_alone(saved, field):
    data, path = saved
    before = path.read_bytes()
    if field == "unmet_demand_time":
        other = replace(data, unmet_demand_time=data.unmet_demand_time * 0.999)
    else:
        other = replace(data, damage=scaled(data.damage, **{field: 0.999}))
    with pytest.raises(InputError, match=r"checkpoint\.npz.*other data.*random-7"):
        solve_study(other, TIGHT, checkpoint=path, resume=True)
    assert path.read_bytes() == before


def test_a_damaged_checkpoint_is_refused_and_left_alone(saved):
    data, path = saved
    whole = path.read_bytes()
    middle = len(whole) // 2
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for damaged in (b"", whole[:100], whole[:middle], whole[:-5], flipped):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"checkpoint\.npz.*truncated or damaged"):
            solve_study(data, TIGHT, checkpoint=path, resume=True)
        assert path.read_bytes() == damaged


def test_a_newer_format_is_refused_by_name(tmp_path):
    np.savez(path := tmp_path / "checkpoint.npz", format=3)
    with pytest.raises(InputError, match="format 3"):
        solve_study(random_study(0), TIGHT, checkpoint=path, resume=True)


def test_a_full_disk_costs_the_checkpoint_but_not_the_plan(saved, monkeypatch, caplog):
    data, path = saved
    before = path.read_bytes()

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert_proven(solve_study(data, TIGHT, checkpoint=path), optimum(data))
    assert "No space left on device" in caplog.text
    assert [file.read_bytes() for file in path.parent.iterdir()] == [before]
