"""The assignment recourse's tolerances and tuning constants, each with its reason.

Effort is in nanoseconds, estimated from counts of operations so that a run repeats exactly.
"""

#: The relative gap of a user equilibrium whose total time is reported. That converges far more
#: slowly than the equilibrium's own objective.
EQUILIBRIUM_GAP = 1e-10
#: At this gap its total time is known to about 1 %, which is enough to rule out most plans.
ROUGH_EQUILIBRIUM = 1e-4
#: An equilibrium that stalls above this gap gives no cost.
WORST_EQUILIBRIUM = 1e-8
#: The gaps to which the undamaged network is solved in turn. Every loss is measured from it.
UNDAMAGED_GAPS = (1e-3, 1e-5, 1e-7, 1e-10, 1e-13)
#: It goes on to the next while it has taken less than this, or than its first solve for each
#: twenty scenarios.
UNDAMAGED_EFFORT = 5e8
#: Between plans, a level below this is solved as 0: a sliver is slow, and tells no more.
NEARLY_CLOSED = 1e-3

#: What a task costs outside compiled code, and each unit of an assignment's work.
TASK_EFFORT, STEP_EFFORT = 3e4, 1.4
#: What a period's cut costs, whether or not it is solved.
PERIOD_EFFORT = 5e3
#: Lifting gets this many times the work of its assignment, or so much for each origin and link.
LIFTING_SHARE, LIFTING_WORK = 1.0, 4
#: Solves differ in length, so each thread takes a few batches of them in turn.
BATCHES_FOR_EACH_THREAD = 2
#: So many solves of a long list are never parted, however many threads there are.
RUN_LENGTH = 16

#: The bytes for warm starts, and their number.
START_MEMORY, MOST_STARTS = 3 * 2**30, 8192
#: A solve starts from the nearest of its period's own, and so many others.
COMPARED_STARTS = 320
#: The starts that one period may have, if many of its states are solved at once.
SPARE_STARTS = 128
#: The bytes for the records of solved states, and again for the planes that scenarios share.
STATE_MEMORY = 128 * 2**20
#: More planes than this take longer to scan than they save.
MOST_PLANES = 1024

#: In separation, a period is solved if its estimated cut error is this share of the greatest in its
#: scenario.
PERIOD_SHARE = 0.4
#: All of a period's states are solved once they are no more than the first number for each time
#: that it has been solved, and no more than the second.
STATES_FOR_A_SOLVE, MOST_STATES = 4, 1024
#: They are solved this much more accurately than is needed then, so that once is usually enough.
TABLE_ACCURACY = 1e-2

#: The first plan's guess takes the usual power of the BPR function, and a detour of this share of a
#: trip's time.
GUESSED_POWER, GUESSED_DETOUR = 4.0, 0.2
