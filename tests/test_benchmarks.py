"""A smoke run of the benchmarks at toy sizes. It checks their answers, and never their times."""

import pytest

from benchmarks import assignment, conic, network_design, page, reformulation, robust, solving
from tests.conic.solvers import varied_models
from tests.shared import ROOT, shared_path

TOY = ((400, 10), 3, 3, 1)


def test_a_generated_study_is_solved_tabled_and_drawn(tmp_path):
    row = solving.solve(None, TOY)
    assert row["status"] == "optimal"
    assert row["first_plan"] <= row["seconds"]
    assert "| optimal |" in page.table([row], {"Status": "{status}", "Absent": "{absent}"})
    page.gaps_figure([row]).savefig(tmp_path / "bounds.png")


def test_the_textbook_routes_agree_with_ours():
    shared = shared_path("studies").parent
    ours = solving.solve(shared, "braess-2x2x3")
    for route in (solving.textbook_benders, solving.textbook_extensive):
        row = route(shared, "braess-2x2x3", 60)
        assert row["objective"] == pytest.approx(ours["objective"], rel=1e-5)
        solving.require_agreement(ours, row)


@pytest.mark.parametrize("number", [0, 2, 8])
def test_network_design_is_no_worse_than_published(number):
    shared = shared_path("benchmarks/network-design").parents[1]
    row = network_design.solve(shared, network_design.cases(shared)[number], time_limit=None)
    assert row["status"] == "optimal"
    assert -5e-3 < row["difference"] < 1e-4  # the published plans are of a linearised model


def test_answers_that_disagree_fail_the_run():
    row = {"study": "toy", "objective": 10.0, "lower_bound": 9.0}
    with pytest.raises(RuntimeError, match="below the bound"):
        solving.require_agreement(row, {"objective": 12.0, "lower_bound": 11.0})


def test_the_other_benchmarks_run():
    assert all(row["agree"] for row in robust.power_assignment(25, 30))
    assert all(row["agree"] for row in robust.lot_sizing_adversary(8, ((0.2, 3),)))
    assert reformulation.build_times([40], ["power"])[0]["nonzeros"] > 0
    assert assignment.regional(400, 10)[0]["gap"] <= 1e-6


def test_the_conic_peer_agrees_or_refuses():
    for name, peer_status in [("integer", "optimal"), ("cones", "refused")]:
        status, objective = conic.ours(varied_models()[name], 60)
        assert status == "optimal"
        expected = None if peer_status == "refused" else pytest.approx(objective, rel=1e-4)
        assert conic.peer(varied_models()[name], 60) == (peer_status, expected)


def test_a_section_that_was_not_run_keeps_its_table(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_hardware", lambda: "a machine")
    before = (ROOT / "docs" / "benchmarks.md").read_text(encoding="utf-8")
    (tmp_path / "benchmarks.md").write_text(before, encoding="utf-8")
    page.write({"cold": [{"network": "Toy", "seconds": 1.5}]}, tmp_path)
    after = (tmp_path / "benchmarks.md").read_text(encoding="utf-8")
    added = set(after.splitlines()) - set(before.splitlines())
    assert [line for line in added if line.startswith("|")] == ["| Toy | 1.5 |"]
    assert after.partition("## Matching")[2] == before.partition("## Matching")[2]
