"""The main loop of an assignment, in steps short enough for the clock to be read between them.

    BEGIN -> LOAD -> MEASURE -> REOPEN -> REOPEN_LINEAR -> FINISH
             ^  ^        |
         ROUTE  NEWTON <- SHIFT <- FIND

LOAD sums the origins' flows onto the links, and ROUTE makes them feasible if they are not. MEASURE
finds the shortest paths, and so the gap. FIND adds the paired alternative segments (PAS) that can
lower it, and SHIFT and NEWTON move flow along all of them. A warm start's own PAS get that before
the first MEASURE. The REOPEN phases price the closed links for the bound.
"""

import numpy as np

from conicrisk._compile import entry, inlined, inner
from conicrisk.traffic._bounds import (
    crude_slope,
    open_linear_links,
    price_closed_linear_link,
    price_closed_link,
    price_open_links,
    price_pairs,
    search_from_block,
)
from conicrisk.traffic._compiled import Records
from conicrisk.traffic._lanes import LANES
from conicrisk.traffic._links import delay, greatest_flow, objective_and_cost, set_capacities
from conicrisk.traffic._loading import drop_residues, load_origin, reroute_block
from conicrisk.traffic._newton import find_shifts, linearise, take_step, write_model
from conicrisk.traffic._origin_flows import load_links, pack, unpack
from conicrisk.traffic._problem import FlowProblem
from conicrisk.traffic._segments import clear, prune, read_set, write_set
from conicrisk.traffic._shifts import equilibrate
from conicrisk.traffic._shortest_paths import customization_work, customize
from conicrisk.traffic._violations import find_segments
from conicrisk.traffic._workspace import Batch, Workspace

BEGIN, LOAD, ROUTE, MEASURE, FIND, SHIFT, NEWTON, REOPEN, REOPEN_LINEAR, FINISH, DONE = range(11)

# No gap below this can be told from rounding.
LEAST_GAP = 1e-16

# ROUTE and FIND bring the metric up to date whenever they have done this many times its work.
_CUSTOMIZE_EVERY = 3
# FIND passes over a link whose excess cost is below so many times the mean, and the Newton steps
# leave a share of theirs. While the gap is wide, prices are about to change, so they do less.
_GAPS, _PASSED_OVER, _LEFT = (3e-2, 3e-4), (1.5, 0.5, 0.1), (0.1, 0.1, 0.02)
# A Newton step may take this share of the iteration's other work. The share doubles whenever the
# steps leave more than _NEWTON_LAGS of the excess cost that is measured next, and otherwise halves.
_LEAST_EFFORT, _MOST_EFFORT, _NEWTON_LAGS = 0.3, 1e4, 0.3
_NEWTON_STEPS, _MOST_NEWTON_WORK = 4, 1e8
# The gap does not fall in every iteration. After the first of these numbers of iterations without
# a fall, tolerances tighten and more PAS are kept. After the second, the solve gives up.
_PATIENCE, _STALLED = 8, 80
# From this iteration on, a gap that is slow to fall has FIND look past the steepest links.
_LATE = 12


@entry
def advance(
    problem: FlowProblem, space: Workspace, batch: Batch, solve: int, allowance: int
) -> int:
    """Carry on from this `solve` for about `allowance` of work. Returns the first unfinished."""
    while solve < len(batch.status) and allowance > 0:
        status = batch.status[solve]
        before = status.work
        _step(problem, space, batch, solve)
        allowance -= status.work - before
        if status.phase == DONE:
            solve += 1
            if status.out_of_time:
                break
    return solve


@inlined
def _step(problem: FlowProblem, space: Workspace, batch: Batch, solve: int) -> None:
    status, found, blocks = batch.status[solve], space.pas_set, len(problem.pairs.row)
    phase, cursor = status.phase, status.cursor

    is_shifting = status.shifted < found.size[0].segments and not status.out_of_time

    if phase == BEGIN:
        _begin(problem, space, batch, solve)
        _enter(status, LOAD)

    elif phase == LOAD:
        status.work += load_links(space.flows, space.links)
        status.objective, status.total_cost = objective_and_cost(problem.curves, space.links)
        status.feasible |= not status.cold and _is_feasible(space.links)
        status.shortest_path_cost, status.shifted = 0.0, 0
        if status.feasible and status.iterations == 0 and found.size[0].segments > 0:
            _enter(status, SHIFT)
        else:
            _update_metric(problem, space, status, 0.0)
            _enter(status, MEASURE if status.feasible else ROUTE)

    elif phase in (ROUTE, FIND) and cursor < blocks and not (phase == FIND and is_shifting):
        _work_on_block(problem, space, status, cursor)
        status.cursor += 1
    elif phase == ROUTE:
        status.feasible = True
        _enter(status, LOAD)

    elif phase == MEASURE and cursor < blocks:
        status.work += search_from_block(problem, space.metric, cursor, space.labels)
        status.shortest_path_cost += price_pairs(problem, cursor, space.labels, space.terms)
        status.cursor += 1
    elif phase == MEASURE:
        finished = _judge(problem, space, status)
        status.work += prune(found, _overdue(status))
        status.shifted = found.size[0].segments
        _enter(status, FIND if not finished else REOPEN if problem.curves.system else FINISH)

    elif phase in (FIND, SHIFT) and is_shifting:
        # FIND shifts each new PAS at once, so that later blocks need not find it again.
        status.work += equilibrate(
            problem, space.flows, space.links, found, space.taken, status.shifted, phase == SHIFT
        )
        status.shifted += 2
    elif phase == FIND:
        status.shifted = 0
        _enter(status, SHIFT)
    elif phase == SHIFT:
        status.iterations += 1
        # A link of almost no capacity can set the gap by its price, while its flow is too small
        # for the line search to notice. In a stall, SHIFT sometimes has the last word.
        is_last = status.out_of_time or (_overdue(status) > 0 and status.stalled_for % 3 == 0)
        _enter(status, LOAD if is_last else NEWTON)

    elif phase == NEWTON:
        _newton(problem, space, status)
        _enter(status, LOAD)

    elif phase == FINISH:
        _finish(space, batch, solve)
        _enter(status, DONE)

    else:
        _price_next_closed_link(problem, space, status)


@inlined
def _begin(problem: FlowProblem, space: Workspace, batch: Batch, solve: int) -> None:
    status, found = batch.status[solve], space.pas_set
    set_capacities(problem.curves, batch.ratios[solve], space.links)
    masks = batch.start_masks[solve]
    values = batch.start_values[batch.start_first[solve] : batch.start_first[solve + 1]]
    if status.follows:
        masks, values = (
            batch.masks[solve - 1],
            batch.values[batch.first[solve - 1] : batch.first[solve]],
        )
    clear(found)
    read_set(found, values[unpack(space.flows, masks, values) :])
    status.work += 6 * len(space.links) + 2 * len(values) + 1
    status.least_excess, status.effort = np.inf, _LEAST_EFFORT


@inlined
def _enter(status: Records, phase: int) -> None:
    status.phase, status.cursor = phase, 0


@inner
def _update_metric(problem: FlowProblem, space: Workspace, status: Records, added: float) -> None:
    """Weigh the hierarchy at the prices that the links would have with `added` more flow."""
    for number in range(len(space.metric.price)):
        link = space.links[number]
        price = link.empty_price + delay(link, link.flow + added) if added > 0 else link.price
        space.metric.price[number] = price
    status.work += customize(problem.hierarchy, space.metric)
    status.customized_at = status.work


@inlined
def _is_feasible(links: Records) -> bool:
    """Whether nothing is on a closed link, and no trip is unmet that must not be."""
    barred = 0
    for link in links:
        barred += link.flow > 0 and link.empty_price == np.inf
    return barred == 0


@inlined
def _judge(problem: FlowProblem, space: Workspace, status: Records) -> bool:
    """Record the gap. Returns whether to stop: at the target, in a stall, or out of time."""
    bound = status.shortest_path_cost
    if problem.curves.system:
        bound += price_open_links(problem.curves, space.links, space.terms)
    status.excess = max(status.total_cost - bound, 0.0)
    status.gap = status.excess / status.total_cost if status.total_cost > 0 else 0.0
    status.stalled_for += 1
    if status.excess < 0.9 * status.least_excess:
        status.least_excess, status.stalled_for = status.excess, 0
    effort = status.effort * (2 if status.newton_excess > _NEWTON_LAGS * status.excess else 0.5)
    status.effort = min(max(effort, _LEAST_EFFORT), _MOST_EFFORT)
    status.iteration_began = status.customized_at = status.work
    status.work += 8 * len(space.links)
    stalled = status.stalled_for >= (3 if status.gap < 100 * LEAST_GAP else _STALLED)
    return bool(status.gap <= max(status.target, LEAST_GAP) or stalled or status.out_of_time)


@inlined
def _stage(status: Records) -> int:
    """How many of `_GAPS` the gap has been measured to be below."""
    return int(0 < status.gap < _GAPS[0]) + int(0 < status.gap < _GAPS[1])


@inlined
def _overdue(status: Records) -> int:
    """How many iterations the gap has stood still for, beyond what is usual."""
    return int(min(max(status.stalled_for - _PATIENCE, 0), 12))


@inlined
def _work_on_block(problem: FlowProblem, space: Workspace, status: Records, block: int) -> None:
    """ROUTE or FIND, on shortest paths at prices that are recent enough."""
    flows, links, tracer, added = space.flows, space.links, space.tracer, _look_ahead(space, status)
    if status.out_of_time:
        return
    due = status.customized_at + _CUSTOMIZE_EVERY * customization_work(problem.hierarchy)
    if status.work > due or added > 0:
        _update_metric(problem, space, status, added)
    status.work += search_from_block(problem, space.metric, block, space.labels)
    if status.feasible:
        if added > 0:
            drop_residues(problem, flows, links, block)
        tightening = 0.1 ** _overdue(status)
        share = tightening * _PASSED_OVER[-1 if added else _stage(status)]
        negligible = tightening * status.target * status.total_cost / len(problem.pairs.row)
        status.work += find_segments(
            problem, flows, links, tracer, space.pas_set, space.excess, block, negligible, share
        )
    elif status.cold:
        for origin in range(LANES * block, LANES * (block + 1)):
            status.work += load_origin(problem, flows, links, tracer, space.tree, origin)
    else:
        status.work += reroute_block(problem, flows, links, tracer, block)


@inlined
def _look_ahead(space: Workspace, status: Records) -> float:
    """The flow to add to every link when pricing it for FIND: usually none.

    A link of almost no capacity is cheap while it is empty. Flow can then trickle through it for
    ever, while shortest paths hide the way that has room. Each try takes another order of size.
    """
    if status.iterations < _LATE or status.stalled_for == 0 or status.iterations % 2:
        return 0.0
    return float(greatest_flow(space.links) * 0.01 ** (status.iterations // 2 % 7))


@inlined
def _newton(problem: FlowProblem, space: Workspace, status: Records) -> None:
    found, model, overdue = space.pas_set, space.model, _overdue(status)
    spent = status.work - status.iteration_began
    allowance = int(min(spent * status.effort * 2.0**overdue, _MOST_NEWTON_WORK))
    write_model(space.links, found, model)
    # While the gap is wide, the total cost may be far too high.
    target = 0.1 * max(status.target, LEAST_GAP) * status.total_cost * (status.gap < 0.5)
    goal, overshot, tightening, left = 0.0, False, 0.1**overdue, _LEFT[_stage(status)]
    for step in range(_NEWTON_STEPS + 1):
        status.newton_excess = excess = linearise(space.links, found, model, overshot)
        if step == 0:
            goal = tightening * max(left * excess, target)
        if step == _NEWTON_STEPS or not excess > goal:
            break
        find_shifts(model, tightening * max(0.5 * left * excess, 0.6 * target), allowance)
        overshot = take_step(problem, space.flows, space.links, found, model, space.taken) < 1
    status.work += model.size[0].work


@inlined
def _price_next_closed_link(problem: FlowProblem, space: Workspace, status: Records) -> None:
    """The congestible links are priced in REOPEN, and the others in REOPEN_LINEAR."""
    terms, linear = space.terms, status.phase == REOPEN_LINEAR
    for link in range(status.cursor, len(terms.slopes)):
        if space.links[link].ratio > 0 or linear != (problem.curves.scale[link] == 0):
            continue
        if status.out_of_time or not status.price_closed:
            if status.highest_price == 0:
                for row in range(len(terms.least_price)):
                    for lane in range(LANES):
                        price = terms.least_price[row, lane]
                        status.highest_price = max(status.highest_price, price)
            paid = status.shortest_path_cost
            terms.slopes[link] = crude_slope(problem.curves, link, status.highest_price, paid)
        elif not linear:
            status.work += price_closed_link(problem, space.metric, terms, link)
        else:
            if status.cursor == 0:
                status.work += open_linear_links(problem, space.metric, terms)
            status.work += price_closed_linear_link(problem, space.metric, terms, link)
        status.cursor = link + 1
        return
    _enter(status, status.phase + 1)


@inlined
def _finish(space: Workspace, batch: Batch, solve: int) -> None:
    status, roads, first = batch.status[solve], batch.flows.shape[1], batch.first[solve]
    for link in range(roads):
        batch.flows[solve, link] = space.links[link].flow
        batch.prices[solve, link] = space.metric.price[link]
        batch.slopes[solve, link] = space.terms.slopes[link]
    for unmet_link in space.links[roads:]:
        status.unmet += unmet_link.flow
    first += pack(space.flows, batch.masks[solve], batch.values[first:])
    room = batch.values[first : first + LANES * space.flows.row.size]
    batch.first[solve + 1] = first + write_set(space.pas_set, room)
    status.work += 3 * roads + space.flows.row.size + LANES * space.flows.in_use[0]
