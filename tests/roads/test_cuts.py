"""The assignment recourse's cuts, against every plan's cost and a linear program."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from conicrisk._clock import Clock
from conicrisk.roads import AssignmentRecourse, _assignment_job, _period_cuts, _solved_states
from conicrisk.roads._envelopes import Envelopes
from conicrisk.workers import Local
from tests.protection.random_studies import every_plan, random_study, two_roads, with_recovery


def random_points(starts, rng):
    """From the middle to a plan."""
    for power in (1, 3, 20, 1000, 2, 5):
        weights, sizes = rng.random(starts[-1]), np.diff(starts)
        weights = (weights / np.maximum.reduceat(weights, starts[:-1]).repeat(sizes)) ** power
        weights[weights < 1e-3] = 0
        yield weights / np.add.reduceat(weights, starts[:-1]).repeat(sizes)


@pytest.mark.parametrize("seed", range(42))
def test_no_cut_exceeds_the_cost_of_any_plan(seed, monkeypatch):
    monkeypatch.setattr(_assignment_job, "LIFTING_WORK", [8, 1000, 1000][seed % 3])
    monkeypatch.setattr(_assignment_job, "LIFTING_SHARE", 0)
    monkeypatch.setattr(_period_cuts, "STATES_FOR_A_SOLVE", 0 if seed < 28 else 12)
    data, rng = random_study(seed, assets=5, scenarios=3, nodes=9), np.random.default_rng(seed)
    data = with_recovery(data, seed) if seed % 5 < 2 else data
    data = replace(data, routing="user") if seed % 7 == 1 else data
    recourse, everyone = AssignmentRecourse(data, Local(1)), np.arange(3)
    if seed % 4 == 0:  # as on a large network, where closed links are not priced
        recourse._states._job("system")._most_priced = 0
    options, costs = map(np.array, zip(*every_plan(data), strict=True))
    for point in random_points(data.starts, rng):
        for cuts in (
            recourse.separate(point, everyone, 1e-9, Clock()).cuts,
            recourse.recall(point, everyone),
            (solved := recourse.solve(point, everyone, 1e-9, Clock())).cuts,
        ):
            assert (costs + 1e-7 >= cuts[:, options].sum(axis=2).T).all()
        if np.isin(point, (0, 1)).all() and data.routing == "system":
            assert solved.cuts @ point == pytest.approx(solved.costs, abs=1e-4)


@pytest.mark.parametrize("seed", [3, 74, 125])
def test_cuts_stay_valid_when_the_undamaged_time_is_refined(seed, monkeypatch):
    monkeypatch.setattr(_solved_states, "UNDAMAGED_EFFORT", 0)  # as on a large network
    data = with_recovery(random_study(seed, assets=4, scenarios=4, nodes=12), seed)
    recourse, rng = AssignmentRecourse(data, Local(1)), np.random.default_rng(seed)
    options, costs = map(np.array, zip(*every_plan(data), strict=True))
    for point, accuracy in zip(
        random_points(data.starts, rng), [1e-2] * 3 + [1e-9] * 3, strict=True
    ):
        cuts = recourse.separate(point, np.arange(4), accuracy, Clock()).cuts
        assert (costs + 1e-7 >= cuts[:, options].sum(axis=2).T).all()


def test_equal_states_are_solved_as_closely_as_the_strictest_asks():
    states = AssignmentRecourse(random_study(7, nodes=12), Local(1))._states
    levels = np.full(states._segments.count, 0.1)
    tasks = [_assignment_job.Task(levels, gap, 0) for gap in (1e-9, 0.9)]
    assert (
        states.solve("system", tasks, Local(1), Clock())[0].record[_solved_states.ACCURACY] <= 1e-9
    )


def test_no_time_and_no_warm_start_leave_every_task_unanswered():
    states = AssignmentRecourse(random_study(7), Local(1))._states
    tasks = [_assignment_job.Task(np.ones(states._segments.count), 1e-3, 0)] * 3000
    assert states._job("system")(tasks, Clock(0), 1) == [None] * 3000


def test_a_lifted_cut_charges_a_closure_with_its_detour():
    recourse, arguments = (
        AssignmentRecourse(two_roads([0, 1]), Local(1)),
        (np.array([0.0, 1.0]), np.arange(1), 1e-9, Clock()),
    )
    assert recourse.solve(*arguments).cuts[0] == pytest.approx([5, 5])
    assert recourse.separate(*arguments).cuts[0] == pytest.approx([45, 5])


@pytest.mark.parametrize("seed", range(30))
def test_an_envelope_cut_is_the_highest_that_its_table_allows(seed):
    rng = np.random.default_rng(seed)
    starts = np.cumsum([0, *rng.integers(1, 5, 5)])
    envelopes = Envelopes(starts, rng.choice([0, 0.5, 1], (1, 1 + seed % 2, starts[-1])))
    plans = envelopes.plans(0)
    times = 100 + rng.integers(0, 3, len(plans)) * rng.random(len(plans)) ** (seed % 3)
    envelopes.tabulate(0, times, 0.0)
    assert len(np.unique(plans, axis=0)) == len(plans) == envelopes.sizes[0]
    for mix in rng.dirichlet(np.ones(len(plans))), np.eye(len(plans))[-1]:
        point = mix @ plans
        (cut,) = envelopes.cuts(point, np.zeros(1, int))
        assert (plans @ cut <= times).all()
        assert cut @ point == pytest.approx(linprog(times, A_eq=plans.T, b_eq=point).fun, abs=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_a_rough_charge_is_a_close_lower_bound(seed):
    data = replace(random_study(seed, assets=4, nodes=9), routing="user")
    data = with_recovery(data, seed) if seed % 2 else data
    options, costs = map(np.array, zip(*every_plan(data), strict=True))
    plans = np.eye(len(data.strategies))[options].sum(axis=1)
    recourse = AssignmentRecourse(data, Local(1))
    rough = recourse.charge_all(plans, np.arange(4), Clock(), roughly=True)
    assert (rough <= costs + 1e-7).all()
    assert (rough >= costs - 0.03 * (costs + 10 * recourse.subtracted)).all()
