"""All that a batch of solves reads and changes."""

from typing import NamedTuple

import numpy as np

from conicrisk._arrays import Floats, Ints
from conicrisk.traffic._bounds import BoundTerms, new_bound_terms
from conicrisk.traffic._compiled import Records, record
from conicrisk.traffic._lanes import LANES
from conicrisk.traffic._links import LINK
from conicrisk.traffic._loading import TreeScratch, new_tree_scratch
from conicrisk.traffic._newton import QuadraticModel, new_quadratic_model
from conicrisk.traffic._origin_flows import Masks, OriginFlows, new_origin_flows
from conicrisk.traffic._potentials import Duals, Regions, new_duals, new_regions
from conicrisk.traffic._problem import FlowProblem
from conicrisk.traffic._segments import PasSet, new_pas_set
from conicrisk.traffic._shifts import Withdrawals, new_withdrawals
from conicrisk.traffic._shortest_paths import Labels, Metric, new_labels, new_metric
from conicrisk.traffic._tracing import Tracer, new_tracer

STATUS = record(
    target="f8",  # the gap asked for
    price_closed="?",  # whether closed links are worth two searches each
    out_of_time="?",  # end as soon as the flows have a bound
    cold="?",
    follows="?",  # it starts from the result of the solve before it
    feasible="?",
    phase="i8",
    cursor="i8",  # the block or link that the phase has come to
    iterations="i8",
    stalled_for="i8",  # iterations since `least_excess` last fell
    work="i8",
    customized_at="i8",  # the work done when the metric was last brought up to date
    iteration_began="i8",  # and when this iteration began
    shifted="i8",  # the segments that this phase has dealt with
    excess="f8",  # total cost - bound
    least_excess="f8",
    gap="f8",
    shortest_path_cost="f8",
    highest_price="f8",  # of any pair's cheapest path
    objective="f8",
    total_cost="f8",
    unmet="f8",
    effort="f8",  # the work allowed to a Newton step, against the rest of an iteration
    newton_excess="f8",  # what the last Newton steps left
)


class Batch(NamedTuple):
    """Solves to be done in turn, with a row for each.

    Solve k starts from `start_masks[k]` and `start_values[start_first[k] : start_first[k + 1]]`.
    Its own flows go to `masks`, `values` and `first` likewise.
    """

    status: Records
    ratios: Floats
    start_masks: Masks
    start_values: Floats
    start_first: Ints
    masks: Masks
    values: Floats
    first: Ints
    flows: Floats
    prices: Floats  # of a closed link: what the bound gave it, or inf
    slopes: Floats


class Workspace(NamedTuple):
    """One thread's room. What earlier solves left in it has no effect on a result."""

    links: Records
    flows: OriginFlows
    metric: Metric
    labels: Labels
    tracer: Tracer
    tree: TreeScratch
    excess: Floats  # by link
    pas_set: PasSet
    taken: Withdrawals
    model: QuadraticModel
    terms: BoundTerms
    duals: Duals  # for lifting, in the room of the flows
    regions: Regions
    packed: Floats  # for a batch's `values`


def new_workspace(problem: FlowProblem, batch_size: int) -> Workspace:
    """Room that is never written takes no memory."""
    hierarchy, link_count = problem.hierarchy, len(problem.curves.base)
    flows, pas_set = new_origin_flows(problem), new_pas_set(problem)
    metric, labels = new_metric(hierarchy), new_labels(hierarchy)
    return Workspace(
        links=np.empty(link_count, LINK),
        flows=flows,
        metric=metric,
        labels=labels,
        tracer=new_tracer(metric.price, labels.distance),
        tree=new_tree_scratch(len(hierarchy.parent)),
        excess=np.empty(link_count),
        pas_set=pas_set,
        taken=new_withdrawals(pas_set, flows),
        model=new_quadratic_model(pas_set),
        terms=new_bound_terms(problem),
        duals=new_duals(problem, flows.rows),
        regions=new_regions(problem),
        packed=np.empty(batch_size * 2 * (LANES * flows.row.size + 1)),
    )
