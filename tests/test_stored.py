"""The files that each released format wrote still open, whole."""

import json
import logging
import shutil

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import conicrisk as cr
from conicrisk.formats import _result
from conicrisk.protection import _checkpoint
from conicrisk.traffic._assigner import Assigner
from tests.shared import ROOT

FOLDERS = sorted(ROOT.glob("tests/stored/format-*"))


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name)
def folder(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


@pytest.fixture
def record(folder):
    return json.loads((folder / "result/result.json").read_bytes())


@pytest.fixture
def assignments(folder, monkeypatch):
    """The capacity ratios of each assignment that is solved on the stored network."""
    links, solved = len(cr.Study.read(folder / "study").network.links), []
    batch = Assigner._batch

    def counting(self, space, ratios, *others):
        # Not those that load the kernels, nor the undamaged one that the loss is measured from.
        if self.roads.link_count == links:
            solved.extend(row for row in ratios if (row != 1).any())
        return batch(self, space, ratios, *others)

    monkeypatch.setattr(Assigner, "_batch", counting)
    return solved


def assert_same_table(table, file):
    written = pd.read_csv(file)
    assert_frame_equal(table[written.columns], written, check_dtype=False, rtol=1e-9, atol=0)


def test_the_newest_format_is_stored():
    newest = max(_checkpoint.FORMAT, _result.FORMAT)
    assert {folder.name for folder in FOLDERS} >= {f"format-{k + 1}" for k in range(newest)}


@pytest.mark.filterwarnings("ignore:the plan breaks the limit")  # doing nothing may
def test_the_study_means_what_it_meant(folder, record):
    study = cr.Study.read(folder / "study/study.toml")
    assert (study.name, study.budget, study.warnings) == (record["name"], record["budget"], ())
    assert study.reliability
    assert study.overrun
    for name in ("strategies", "scenarios"):
        assert_same_table(getattr(study, name), folder / f"study/{name}.csv")
    evaluation = study.evaluate(folder / "result/plan.csv")
    for key in ("objective", "investment", "expected_cost", "var", "cvar"):
        assert getattr(evaluation, key) == pytest.approx(record[key], rel=1e-6)
    assert study.evaluate(None).objective == pytest.approx(record["do_nothing"]["objective"])


def test_the_hazard_file_draws_the_same_study(folder):
    drawn, stored = cr.Hazard.read(folder / "hazard.toml").sample(), cr.Study.read(folder / "study")
    for name in ("assets", "strategies", "scenarios", "damage"):
        assert_frame_equal(getattr(drawn, name), getattr(stored, name), rtol=1e-9, atol=0)


def test_the_result_opens_whole(folder, record):
    result = cr.Result.read(folder / "result")
    again = json.loads(result.to_json())
    assert {key: again[key] for key in record} | {"format": record["format"]} == record
    assert_same_table(result.plan, folder / "result/plan.csv")
    assert_same_table(result.scenarios, folder / "result/scenarios.csv")


def test_the_checkpoint_resumes_with_no_assignment_redone(folder, record, assignments, caplog):
    checkpoint = folder / "result/checkpoint.npz"
    searched = []

    def solve(resume):
        """The result, and how many assignments there had been when the search last reported."""
        result = cr.Study.read(folder / "study").solve(
            checkpoint=checkpoint,
            resume=resume,
            progress=lambda _: searched.append(len(assignments)),
        )
        return result, searched[-1]

    with caplog.at_level(logging.INFO, "conicrisk"):
        result, redone = solve(resume=True)
    assert "Resuming from" in caplog.text
    assert redone == 0
    assert result.status == "optimal"
    assert result.objective == pytest.approx(record["objective"], rel=1e-9)
    assert result.lower_bound == pytest.approx(record["lower_bound"], rel=1e-9)
    assert dict(result.plan[["asset", "strategy"]].to_numpy()) == record["plan"]

    assignments.clear()
    assert solve(resume=False)[1] > 0


def test_the_checkpoint_holds_its_assignments(folder, record, assignments):
    """With other terms the search starts again, and only the stored assignments can save work."""
    counts = []
    for resume in (True, False):
        study = cr.Study.read(folder / "study").replace(budget=record["budget"] + 1)
        result = study.solve(checkpoint=folder / "result/checkpoint.npz", resume=resume)
        assert result.objective == pytest.approx(record["objective"], rel=1e-4)
        counts.append(len(assignments))
        assignments.clear()
    assert counts[0] < counts[1]
