"""Every number that steers the solve, with its reason. None of them can change the optimum or void a bound.

Tolerances are in the model's own units: MW for rows, and scaled money (see `scaling`) for prices.
"""

# Tolerances

#: Ten times HiGHS's own, so that a row which the solver holds never counts as broken.
FEASIBILITY = 1e-6
#: Ten times that again for an integer solver's solutions, which are held less tightly.
MIP_FEASIBILITY = 1e-5
#: A dual or reduced cost below this is rounding.
ZERO_DUAL = 1e-9
#: The cut model leaves out smaller slopes. Its bound is worked out from the cuts in full.
SMALL_SLOPE = 1e-7
#: A relaxed integer this close to a whole number needs no rounding decision.
INTEGRALITY = 1e-3
#: A wide `mip_gap` is better spent on pruning than on coarser cuts, so errors are sized for at most this gap.
COARSEST_GAP = 2e-4
#: The share of that gap by which the cuts of all blocks together may fall short,
CUT_ERROR = 0.05
#: the share that relaxed signs may hide,
DIRECTION_ERROR = 0.1
#: and the share that is taken off the solver's gap, as room for both.
MASTER_MARGIN = 0.3
#: A bound may pass a plan's cost by this share before it is distrusted.
BOUND_NOISE = 1e-6
#: For a second try. An investment that is 1e-6 from whole can pass real power through a big-M row.
CAREFUL_OPTIONS = {
    "highs": {"mip_feasibility_tolerance": 1e-9},
    "gurobi": {"IntFeasTol": 1e-9, "NumericFocus": 3},
    "scip": {"numerics/feastol": 1e-9},
}
#: The discount that makes ties go to wind and solar: twenty times HiGHS's dual tolerance.
TIE_BREAK = 2e-6

# The scale of money

#: The dearest operating column costs this much,
TOP_COST = 100.0
#: or up to this, if the cheap ones would otherwise cost less than `LOW_COST`. HiGHS warns above it.
HIGHEST_COST, LOW_COST = 1e6, 1e-3
#: Below this mean price of what a plan pays for, the dual tolerance could hide more than the gap.
LEAST_PAID = 1e-2
#: An unused column's price is cut to this many times that mean, which keeps the cuts' slopes in range.
CAP_OVER_PAID = 1e4
#: Scale or cap must change by this factor to be worth a new start.
RESCALE_AT = 30.0

#: The most new starts. Each changes the scale so much that two is already rare.
MOST_RESCALES = 6

# Linear programmes

#: Past this size, the interior-point method is up to ten times faster from cold than the simplex method.
LARGE_ROWS = 8000
#: A warm start on a large programme is given up after this many pivots for each row.
WARM_PIVOTS = 0.3
#: Joined hours are solved with costs unperturbed, which halves their time, for this many pivots for each row.
PLAIN_PIVOTS = 0.5
#: If this share of a large programme's unheld rows is broken, all join: each round would be a cold solve.
MANY_VIOLATED = 0.05
#: A block's solver starts afresh once this many rows, plus this share, belong to devices tried and dropped.
IDLE_ROWS, IDLE_SHARE = 100, 0.2
#: A block that is solved only once is folded if it has more helper columns than this. Folding takes 5 ms.
PROJECTION_COLUMNS = 400
#: The price of breaking a row where a block is infeasible, in units of its dearest cost.
ELASTIC_PENALTY = 100.0

# Blocks

#: Smaller components, such as a bus with no branch, join a neighbour to save calls to the solver.
FEWEST_COLUMNS = 12
#: Past the first number, blocks are joined into the second. The cut model then does not grow with the hours.
MOST_BLOCKS, AGGREGATED_BLOCKS = 120, 49
#: Once a plan has changed by this many units, the last hour's basis is a nearer start than an hour's own.
FAR_PLAN = 25
#: Joined blocks are first planned on a sample of this many, in at most this share of a time limit.
REDUCED_BLOCKS, REDUCED_SHARE = 32, 0.12
#: From this many columns on, blocks go to processes unless told otherwise. Starting those takes seconds.
PROCESS_COLUMNS = 500_000
#: Up to this many blocks give too few cuts a round, and one linear programme for all of them is faster.
FEW_BLOCKS = 3
#: A block is cut at its storage once it has this many rows and snapshots. Smaller ones solve quickly whole.
LINKED_ROWS, LINKED_SNAPSHOTS = 30_000, 6
#: Cuts converge slowly in more continuous columns than this for each block, or in all.
FREE_PER_BLOCK, MOST_FREE = 200, 40_000
#: Numbers kept for the cuts of all blocks, 160 MB, and the fewest cuts that each block keeps.
CUT_ENTRIES, FEWEST_CUTS = 20_000_000, 60
#: A plan is judged again after this many blocks, or after this share of them if that is more.
BATCH, BATCH_SHARE = 2, 1 / 6

# Signs

#: Directions are turned for as long as that saves this share of a block's cost.
FLIP_GAIN = 1e-6
#: In a plan that may be the best they are found anew, these shares at a time, and then this many are flipped.
FIXING_SHARES, MOST_FLIPS = (None, 0.25), 4
#: A plan that differs from the last by more than this many devices finds its directions afresh.
NEW_DIRECTIONS = 3
#: To ease signs, flow through a device first costs this much, so that none runs both ways for nothing.
IDLE_FLOW = 1e-5
#: Then the lesser direction costs this share of the block's cost, times the factor for each round it stays.
FIRST_PENALTY, PENALTY_FACTOR, PENALTY_ROUNDS = 1e-3, 5.0, 10
#: Signs are not searched for less than this share of the gap that is left, or at most this share of the cost.
DIRECTION_SLACK, MOST_DIRECTION_SLACK = 0.05, 1e-3
#: Nodes of a tree search for them, if there are no more signs than that,
DIRECTION_NODES = 12
#: and where the best are needed, before HiGHS's own tree is the faster way.
EXACT_DIRECTION_NODES = 200
#: Signs are made binary in the master once they have cost a block this many times its tolerance.
COSTLY_DIRECTION = 10
#: Signs matter once they have added this share to the cost of a plan.
DIRECTIONS_MATTER = 2e-3
#: A small problem with no more signs than this is solved whole once they matter.
FEW_DIRECTIONS = 250

# The relaxation

#: Cuts are taken this share of the way to the cut model's optimum. It grows with success and shrinks without.
STEP, SHORTEST_STEP, LONGEST_STEP = 0.3, 0.1, 0.6
#: The gaps to which it is solved: without devices, with them, for rounding, and where it is the final bound.
UPGRADE_GAP, ROOT_GAP, ROUNDING_GAP, FINE_GAP = 3e-3, 5e-4, 2e-4, 2e-5
#: With joined blocks a round takes seconds. The last ones hardly move the plan, so they come after it.
AGGREGATED_GAP = 2.5e-3
#: The most rounds for the relaxation, which needs 20 to 100, and for a change to one that is solved.
ROOT_ROUNDS, CHANGE_ROUNDS = 300, 12
#: A cut leaves the model after this many solves without a price. It takes in at most this many a block.
CUT_AGE, FRESH_CUTS = 15, 10
#: Investments are woken when they would save this share of the gap that is left, every so many rounds.
PRICE_IN_AT, PRICE_IN_EVERY = 0.3, 3
#: Devices and circuits woken at once. Most that look good stand in for each other.
PRICE_IN_AT_ONCE = 20
#: Prices count as typical at a fractional plan this close to the bound,
NEAR_BOUND = 0.01
#: and at a whole plan that is dearer than the best by at most this share of the gap.
NEAR_BEST = 0.1

# The search for plans

#: Upgrades are rounded up from here: one that is missing can shed load, and a spare one is dropped later.
UPGRADE_FROM = 0.02
#: Devices and circuits are built from here. A small part of a device does much of a whole one's work.
SITE_FROM = 0.2
#: With joined blocks, these thresholds for them are compared by their cost with signs relaxed.
SITES_FROM = (0.1, 0.2)
#: A quick rounding that costs this share more than the relaxation is done again step by step.
POOR_ROUNDING = 0.15
#: The most additions that are considered around one plan, and the least share of its price that one must save
#: by the recent cuts, of which there are this many.
MOST_MOVES, WORTH_A_MOVE, RECENT_CUTS = 160, 0.5, 30
#: A move must gain this share of the gap that was asked for.
WORTH_A_STEP = 0.1
#: Pairs of moves that may fail in a row, and how many are looked at for each that is solved.
PAIRS, PAIRS_SEEN = 30, 20
#: Plans tried for their cuts next to one that misled a master. Cuts cannot see what whole signs cost, so it
#: ends sooner once the second number of plans has been spoilt by those alone.
SEEDED_PLANS, SEEDING_FAILURES = 40, 6
#: Substitutes tried for an investment that the blocks held as cuts cannot do without.
SUBSTITUTES = 25
#: A row with up to this many investments concerns one branch. Longer ones are rules, such as a budget.
LOCAL_ROW = 4
#: Plans of the local search that the master's cuts must judge well.
REMEMBERED_PLANS = 300
#: The most investments that one shake takes out. More makes it a new start, which costs ten times as much.
MOST_PERTURBED = 6
#: Shakes go on from a plan that is dearer than the best by about this share of the gap.
ACCEPTANCE = 0.02
#: Above this gap, as with new circuits, the relaxation is a poor guide, so regions are searched first,
WIDE_GAP = 0.05
#: until this many have failed in a row for each investment in the plan.
REGION_PATIENCE = 0.7
#: The sites of the first region, the unbuilt twins offered of each set, and its search's gap and nodes.
REGION_SIZE, REGION_COPIES, REGION_EFFORT = 40, 2, (5e-4, 300)
#: The cheapest plans whose devices and circuits a core search combines.
POOL_SIZE = 8
#: Rounds of a core search; the gap and nodes of a quick one, and of one that seeks only far better plans.
KERNEL_ROUNDS, QUICK_KERNEL, FAR_KERNEL = 4, (5e-4, 400), (4e-3, 1000)
#: On a larger master, a core search takes longer than the shakes that find the same plans.
KERNEL_ROWS = 6000
#: The share of a unit commitment's fractional columns that each step of its dive fixes.
COMMITMENT_SHARE = 0.15

# The master

#: Up to this many rows, preparing costs more than it saves.
TINY_ROWS = 300
#: Up to this many binding rows, every block is explicit.
SMALL_ROWS = 1500
#: The most rows of blocks that are made explicit for the sake of speed,
RETAINED_ROWS = 8000
#: and for the sake of cuts on them, where no proof is in reach.
BOUND_PHASE_ROWS = 120_000
#: Up to this many, it also gets to branch. A few rounds first make its root as strong as the relaxation.
BRANCHING_ROWS, TIGHTENINGS = 20_000, 3
#: A block is hard if its cuts often fall short by this share of the total cost,
MISS, OFTEN = 1e-4, 0.35
#: or half as often, if it has this share of what all blocks cost above their floors.
EXPENSIVE_BLOCK = 0.01
#: The cuts that a master leaves out may add this share of a plan's distance from the best, and in one block
#: at most this share of the gap. A tree that one missing cut misleads must start again.
LEEWAY, MOST_LEEWAY = 0.1, 0.04
#: An investment sleeps if this many times the most that it was seen to save is less than its price,
DUALISING_MARGIN = 1.5
#: of which this share is handed to its rows. The rest keeps it from being built for nothing.
COST_CORRECTION = 0.999
#: On a smaller matrix, HiGHS's parallel search is slower than one thread, unless every sign is binary.
PARALLEL_ENTRIES = 12_000
#: Strong branching costs more than the nodes that it saves.
QUICK_BRANCHING = {"mip_pscost_minreliable": 1}
#: With a good plan in hand, HiGHS's time is best spent on the tree.
NO_HEURISTICS = {
    "mip_find_analytic_centre": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
#: A tree is given up when the gap that it has left is this many times its error. It falls with each one.
RESTART_RATIO = 20.0

# The tree in reserve, which only raises the bound

#: A round of cuts reads this many rows of the tableau, the most fractional, and adds at most this many cuts.
GOMORY_ROWS, GOMORY_CUTS = 150, 120
#: A cut is too inexact from a value this close to whole, from a row with this much noise, or if this steep.
GOMORY_FRACTION, GOMORY_NOISE, GOMORY_STEEPEST = 5e-3, 1e-8, 1e4
#: Each cut, which needs a sum of 1, gives up this for rounding errors, and this for its small entries.
GOMORY_MARGIN, GOMORY_LOSS = 1e-4, 0.03
#: With less left than this, it is not added.
GOMORY_LEFT = 0.5
#: Rows are combined in this many sweeps, wherever that takes this share off one's squared length.
GOMORY_SWEEPS, GOMORY_SHORTER = 3, 0.05
#: For that length, a variable moves as far as this share of the gap pays for, and at most this far.
TYPICAL_MOVE, FAR_MOVE = 0.01, 1e3
#: The root is cut again while a round closes this share of its gap. Cuts below it gain no more than splits.
CUT_GAIN = 0.01
#: It is tried before the solver's tree, for this many nodes, if this share of the gap may stay open.
FIRST_NODES, CUTS_REACH = 8, 0.2
#: Splits tried at the root, halved at each level, and the favour shown to a column that was never tried.
STRONG_CANDIDATES, UNTRIED_BONUS = 8, 1.3
#: The share of the time left that its presolve may take.
PRESOLVE_SHARE = 0.1
#: Pivots between looks at the clock, and how many such spells a solve may take.
POLL_PIVOTS, MOST_POLLS = 500, 100

# Stages, such as investment periods

#: With more, as in a grid of many islands, the setting up of each would cost more than it saves.
MOST_PARTS = 30
#: Rows between stages are loosened by this much to find their prices, so that those are the least that serve.
LINKING_SLACK = 1e-3
#: A stage is solved to this share of the gap that it could have. It may yet find a cheaper plan of its own.
PART_GAP = 0.85
#: No stage is asked for less than this share of the gap: what is then left is the fault of the ties.
FINEST_PART_GAP = 0.3

# Shares of a time limit

#: By these shares are ended: the relaxation without devices, that with them, the first local search, and a
#: relaxation that was cut short. Each step thus leaves time to make a plan of what it found. The first ones
#: get most, since a step that is cut short makes the next one slower and its plan worse.
UPGRADES_BY, ROOT_BY, LOCAL_SEARCH_BY, BOUND_BY = 0.4, 0.6, 0.8, 0.9
#: The last share is for the proof. A misled tree then runs on, as a new one starts weaker.
LATE = 0.65
#: With a wider gap than this, and hard blocks that no master can hold, no proof is tried.
OUT_OF_REACH = 5e-3
#: This share of the time left then goes to solving the relaxation finely, as it may stay the bound.
FINE_SHARE = 0.1
#: Beside a tree that branches, shakes end once this share of the time left has brought no gain.
ILS_PATIENCE = 0.2
#: Once a tree has been given up, this share of the time left goes to shakes and the tree in reserve.
#: With a gap above `WIDE_GAP` all of it does, as that tree then raises the bound several times faster.
BOUND_PHASE_SHARE = 0.35
#: Stages may take this share of the time left, as their trees are far smaller than that of the whole. Each
#: spends this share of its own time alone, and the rest on a plan for the whole.
PART_SHARE = 0.9
#: With unit commitment, this share goes to planning with it relaxed.
RELAXED_COMMITMENT = 0.4
#: At most this share is kept for the last solve, which gives the prices, and it gets at least these seconds.
FINAL_LP_SHARE, FINAL_LP_SECONDS = 0.1, 2.0

# The pace of trees

#: A tree is judged once it has branched for this share of the time limit, and while this share is left.
TRIAL, LAST_CHANCE = 0.15, 0.3
#: A bound moves in steps, so its pace over fewer seconds than this says little.
SHORTEST_TRIAL = 20.0
#: Below this gap, only a proof is worth the time.
NARROW = 2e-3
#: It is too slow if, at its recent pace, it needs this many times the time that is left.
OVERRUN = 1.3
#: The next tree then leaves open this share of what that one did.
WIDENING = 0.45
#: About this share of a gap goes with each doubling of a tree's time.
PER_DOUBLING = 0.2
#: With less than this many times the last tree's time, no narrower gap can be proven.
LEAST_ROOM = 1.5

# Waiting

#: Between reports of progress, which is also how soon Ctrl-C is noticed.
POLL_SECONDS = 0.1
#: How long a solver may take to notice a stop before its best plan is returned without it.
GRACE_SECONDS = 1.5
#: Between checks that a Dask worker is still there.
WORKER_POLL_SECONDS = 2.0
#: Workers that one share of the blocks may lose, before the planner's own process takes it over.
MOST_LOSSES = 3
#: A larger job goes straight to its worker, and not through the scheduler's graph.
SCATTER_BYTES = 1_000_000
