"""The search's tolerances and tuning constants, each with its reason.

Tolerances decide what counts as equal. Tuning constants decide only how effort is spent: no value
of theirs can make a bound false. Effort is in nanoseconds, estimated from counts of operations
and never timed, so that a run repeats exactly.
"""

# Tolerances

#: A sum of costs may pass its limit by this share, so that 0.1 + 0.2 fits a budget of 0.3.
LIMIT_TOLERANCE = 1e-12
#: A loss below this share of the objective is within the error of the most accurate solves. The
#: loss gap is then taken against this share, so that it stays finite.
LEAST_LOSS = 1e-8
#: Bounds closer than this share of the loss are not told apart, so that a gap of 0 ends.
RESOLUTION = 1e-9
#: The least and the greatest relative error that a subproblem is allowed. Below the first there
#: is only rounding. Above the second, a plan's cost says too little.
FINEST, ROUGHEST = 1e-12, 1e-2
#: The relative error that `Recourse.charge` promises.
CHARGE_ERROR = 1e-8
#: A cut or a bound that passes a priced plan by this share of the costs is invalid. Less is put
#: down to the tolerances of the solver that made the cut.
INVALID_EXCESS = 1e-5
#: A row is added when it is violated by this share of its largest entry.
SEPARATION_TOLERANCE = 1e-9
#: Continuous decisions land on their limits only as exactly as rows are separated.
CONTINUOUS_LEEWAY = 100 * SEPARATION_TOLERANCE
#: The simplex method's primal feasibility and pivot tolerances, on rows scaled to vary by 1.
FEASIBILITY_TOLERANCE, PIVOT_TOLERANCE = 1e-11, 1e-10
#: A share this near 0 or 1 is rounded to it. One within the second is not worth a branch.
INTEGRALITY_TOLERANCE, BRANCHING_TOLERANCE = 1e-9, 1e-6

# The accuracy of subproblems

#: A plan is priced to this share of the gap that is asked for, so that little of it is used up.
PRICING_SHARE = 0.1
#: While the gap is wide, this share of it is accurate enough.
OPEN_GAP_SHARE = 0.05
#: The final plan is priced to this share of the gap that is asked for, since its cost is reported.
#: Where a pass over the scenarios takes more than `LONG_PASS`, the pricing share has to do.
POLISHING_SHARE, LONG_PASS = 1e-3, 1.5e10
#: The first comparison, which a time limit may leave as it is, has a duality gap within this
#: share of the loss; the second, after a long pass. Its true error is far smaller.
COMPARISON_SHARES = 1e-2, 1e-1
#: These passes are kept back from a time limit for final pricing, up to this share of the limit.
RESERVED_PASSES, RESERVED_SHARE = 3, 0.1

# The master problem

#: A node is bounded to this share of its distance from the cutoff. Much looser, and the gains
#: that guide branching are noise.
NODE_CLOSENESS = 0.04
#: The most rows that are added at one go, in the tree and in strong branching.
NODE_ROWS, PROBE_ROWS = 20, 7
#: The root is bounded more closely, by this many rows and one for each option.
ROOT_CLOSENESS, ROOT_ROWS = 0.015, 50
#: The rows that a child inherits besides those that bind.
SPARE_ROWS = 24
#: One solve of a node ends after this effort: with hundreds of binding rows, Kelley tails off.
SOLVE_EFFORT = 3e9
#: The most rows in a linear program besides its limits. A pivot costs about their square.
MOST_ROWS = 320
#: What solving a node costs outside compiled code, and each row that is made there.
NODE_EFFORT, ROW_EFFORT = 8e4, 4e4
#: Compiled loops come back after about this effort, so that the search can report and stop.
POLL_EFFORT = 5e7
#: A scan of the cut pool reads about this many numbers, unless that leaves a scenario fewer or
#: more cuts than `POOL_SLOTS` allows.
POOL_ENTRIES, POOL_SLOTS = 400_000, (16, 256)
#: Where the tree branches on scenarios first, only one node in so many gets the quantile bound.
QUANTILE_EVERY = 8

# The tree

#: Rounds at one node that leave its bound where it was, before it is branched on regardless.
PATIENCE = 100
#: Splits with no pseudo-costs yet that get strong branching at one node: fewer, if their
#: scans of the cut pool would take more than the second.
MOST_PROBES, PROBING_EFFORT = 8, 1e6
#: Pseudo-costs are reliable after this many trials. They start from the mean of all, which counts
#: as the second number of trials.
RELIABLE_TRIALS, PRIOR_TRIALS = 1, 0.1
#: A gain is divided by the move that made it, but by no less than this: small moves are noisy.
LEAST_MOVE = 0.02
#: A plunge visits at most this many nodes. It ends this share of the way from the least bound to
#: the cutoff, except that one in `FULL_PLUNGE_EVERY` goes on, to find plans.
PLUNGE_NODES, PLUNGE_SHARE, FULL_PLUNGE_EVERY = 30, 0.03, 50
#: With this many open nodes, plunges get longer: they then close more nodes than they open.
CROWDED_TREE = 50_000
#: The bytes that open nodes may keep in rows. Later nodes start from none.
ROW_MEMORY = 512 * 2**20
#: The plans whose bounds are remembered. A forgotten one is only priced again.
MOST_PRICED = 500_000

# Enumeration

#: The effort of trying to enumerate a node, and the numbers in its tables of least completions.
ENUMERATION_EFFORT, TABLE_ENTRIES = 5e7, 400_000
#: Its rows are taken this share of the way from the node's optimum to its centre.
CENTRING = 0.2
#: The tables split what is left of the first limit into at most this many parts.
MOST_PARTS = 64
#: At first, nodes of this many plans are tried. The number then grows by the second factor with
#: each success, and falls to the third share of a node that failed.
FIRST_ENUMERATED, ENUMERATED_GROWTH, ENUMERATED_SHRINKAGE = 1e8, 1.2, 0.5
#: Nodes with so few plans are always tried, so that no run of failures ends enumeration.
SMALLEST_ENUMERATED = 4
#: After a success that took little work, it may grow to this multiple of that node.
ENUMERATED_LEAP = 5.0
#: The most plans that are listed, and the most of those that the cut pool may leave to be priced.
MOST_LISTED, MOST_LEFT = 2048, 16
#: Fewer are listed if scanning the pool at each would take more than this.
LISTING_EFFORT = 2e8
#: A relaxed recourse is instead left as many plans as it can charge with this effort.
CHARGING_EFFORT = 5e8
#: Listed plans are thinned by rows, each made amid a group of this size. A row costs about as much
#: as so many scans of the pool; or with new cuts, as so many charges.
GROUP_SIZE, SCANS_PER_ROW, CHARGES_PER_CUT = 24, 4, 8
#: That goes on through about this many rows that rule out nothing.
FRUITLESS_CUTS = 3
#: Where it can charge few plans, nodes rise by this share of the first gap at a time. A step rules
#: out a plan on a few scenarios, so it may have this many times as many.
LEVEL_STEP, STEP_PLANS = 0.05, 30
#: Scenarios are counted until their probability is twice that above the level, plus this margin;
#: or until their cuts fill so many numbers.
COUNTED_MARGIN, COUNTED_ENTRIES = 0.1, 2_000_000
#: The cuts of each, and the multipliers on its excess over a fixed level. The small one weighs the
#: excess against the objective, and the large one is nearly a hard limit.
COUNTED_CUTS, LEVEL_MULTIPLIERS = 6, (0.25, 100.0)

# Separation

#: In-out stabilisation at the root: the weight of the previous separation point in the next.
STABILITY = 0.3
#: The root ends once a round closes less than this share of the gap, and raises the objective at
#: its separation point by less than twice that.
ROOT_STALL = 0.03
#: Until there is a plan, the gap is taken as this share of the loss: at the root, and in the tree.
ASSUMED_GAPS = 0.1, 0.01
#: The root has at least so many rounds. Their accuracy is set by this share of the gap.
FEWEST_ROUNDS, ROOT_GAP_SHARE = 3, 0.25
#: A round at the root solves the scenarios that hold this share of the estimated cut error, but
#: no more than `LARGEST_ROUND`: beyond that, scenarios learn enough from each other's cuts.
ROOT_COVERAGE, LARGEST_ROUND = 0.97, 512
#: In the tree, subproblems get this many times the master's effort.
SUBPROBLEM_SHARE = 2.0
#: There a scenario is solved if its estimated error passes a threshold, as a share of the node's
#: distance to the cutoff. That rises at each node that finds the budget spent, and falls at others.
FIRST_THRESHOLD, THRESHOLD_RISE, THRESHOLD_FALL = 0.03, 1.03, 1.3
#: New cuts that raise a node's objective by less than this share of that distance are not worth
#: solving it again.
LEAST_GAIN = 0.2
#: What a call to the recourse costs besides its scenarios, and recalling a cut for each scenario.
CALL_EFFORT, RECALL_EFFORT = 3e5, 4e3
#: The effort of a batch of subproblems. Between batches the search reports, saves and may stop.
BATCH_EFFORT = 2e9
#: Subproblems that may fail before the search gives up.
MOST_FAILURES = 20

# Heuristics

#: Pricing a dive's plan costs about as much as a round of cuts at the root.
ROUNDS_BETWEEN_DIVES = 3
#: Local search starts after the root, or after so many of its rounds.
ROUNDS_BEFORE_LOCAL_SEARCH = 7
#: In the tree, each dive comes after this many times the nodes of the last.
DIVE_SPACING = 4
#: Local search gets this share of the other effort.
LOCAL_SEARCH_SHARE = 0.25
#: Its trust region always lets this many decisions change.
LEAST_RADIUS = 4
#: It tries this many pairs of changes, whose first is among the second number of best changes.
NEIGHBOURS, PAIRED_CHANGES = 48, 256
#: Each step of a dive solves the master to this share of a per cent of the loss.
DIVE_CLOSENESS = 0.1

# Reporting

#: Seconds between reports, and between checkpoints. Saving gets a tenth of the time at most.
REPORT_SECONDS, SAVE_SECONDS, SAVE_PAUSE = 0.1, 3.0, 10
