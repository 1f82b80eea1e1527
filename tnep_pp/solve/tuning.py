"""The switches and numbers that steer the search, each with its reason. Margins are in `tolerances`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields


@dataclass(frozen=True)
class Tuning:
    # Switches. Any may be turned off without voiding a bound. Each has a line in the statistics.

    #: At the root: warm starts by a few weighted hours, and by the LP without devices and circuits.
    scenario_reduction: bool = True
    upgrades_only_relaxation: bool = True
    #: Roundings of the root LP: by thresholds, by one step of the dive, and by the full dive.
    threshold_rounding: bool = True
    quick_dive: bool = True
    full_dive: bool = True
    #: Local search: 1-opt, 2-opt, the LP over storage and capacities in between, and perturbations.
    single_moves: bool = True
    pair_moves: bool = True
    continuous_reoptimisation: bool = True
    iterated_local_search: bool = True
    #: Cuts that are valid only for fixed directions, which prune the moves of local search.
    heuristic_cuts: bool = True
    #: Sub-MIPs: over the support of good solutions, and over one region of the grid.
    kernel_search: bool = True
    region_lns: bool = True
    #: Cut seeding: near the incumbent, with one investment left out, by a sub-MIP with devices fixed, after a
    #: master that was cut off, and by the LP of the bound phase's master.
    seed_neighbours: bool = True
    seed_leave_one_out: bool = True
    seed_by_sub_mip: bool = True
    seed_after_master: bool = True
    seed_by_master_lp: bool = True
    #: Searches for a block's directions: from the last plan's, from the master's, by penalties, by dives, by
    #: flips, by a small tree, and by HiGHS where the best ones are needed.
    direction_warm_start: bool = True
    direction_hint: bool = True
    direction_penalty: bool = True
    direction_dives: bool = True
    direction_flips: bool = True
    direction_tree: bool = True
    direction_mip: bool = True
    #: In the master: Lagrangian relaxation of unpromising investments, symmetry breaking, HiGHS without its
    #: heuristics and strong branching, and wider target gaps for a tree that is too slow.
    dualising: bool = True
    symmetry_rows: bool = True
    master_solver_options: bool = True
    gap_schedule: bool = True
    #: Bounds from periods or islands solved apart, and from the root with unit commitment relaxed.
    lagrangian_parts: bool = True
    commitment_relaxation: bool = True
    #: The bound phase, and in it the best-bound tree in place of the solver's.
    bound_phase: bool = True
    best_bound_tree: bool = True
    #: That tree's root cuts, their combinations of rows, and a short run of the tree before branch-and-check.
    gomory_cuts: bool = True
    gomory_row_reduction: bool = True
    early_gomory_cuts: bool = True
    #: Under outages: a first plan without new devices, the search of device sites, the LP bound, and the
    #: bound with every corrective action relaxed.
    secure_upgrades_first: bool = True
    secure_site_search: bool = True
    secure_lp_bound: bool = True
    secure_relaxed_response: bool = True

    # Linear programmes

    #: Past this size, the interior-point method is up to ten times faster from cold than the simplex method.
    large_rows: int = 8000
    #: A warm start on a large LP is given up after this many pivots for each row.
    warm_pivots: float = 0.3
    #: Aggregated hours keep their costs unperturbed, which halves their time, for this many pivots a row.
    plain_pivots: float = 0.5
    #: If this share of a large LP's lazy rows is violated, all are added: each round would be a cold solve.
    many_violated: float = 0.05
    #: A block's LP is rebuilt once this many rows, plus this share, belong to devices tried and dropped.
    idle_rows: int = 100
    idle_share: float = 0.2
    #: A block that is solved once is projected if it has more auxiliaries than this. That takes 5 ms.
    projection_columns: int = 400
    #: The penalty on a violated row of an infeasible block, in units of its largest cost.
    elastic_penalty: float = 100.0

    # The decomposition

    #: Past the first number, blocks are aggregated into the second, so the LP master stops growing.
    most_blocks: int = 120
    aggregated_blocks: int = 49
    #: Once a plan has changed by this many units, the last hour's basis is a nearer start than an hour's own.
    far_plan: int = 25
    #: Scenario reduction keeps this many blocks, and takes at most this share of the time left.
    reduced_blocks: int = 32
    reduced_share: float = 0.12
    #: From this many columns on, blocks go to processes unless told otherwise. Starting those takes seconds.
    process_columns: int = 500_000
    #: Up to this many blocks give too few cuts a round, and the extensive form is faster.
    few_blocks: int = 3
    #: A block is split at its storage from this many rows and snapshots. Smaller ones solve quickly.
    linked_rows: int = 30_000
    linked_snapshots: int = 6
    #: Cuts converge slowly in more continuous first-stage columns than this for each block, or in all.
    free_per_block: int = 200
    most_free: int = 40_000
    #: The entries of all cut pools, 160 MB, and the fewest cuts that each pool keeps.
    cut_entries: int = 20_000_000
    fewest_cuts: int = 60
    #: An evaluation may stop early after this many blocks, or after this share of them if that is more.
    batch: int = 2
    batch_share: float = 1 / 6

    # Flow directions

    #: Dives fix these shares of the violated directions at a time, None for all. Then this many are flipped.
    fixing_shares: tuple[float | None, ...] = (None, 0.25)
    most_flips: int = 4
    #: A plan that differs from the last by more than this many devices finds its directions afresh.
    new_directions: int = 3
    #: In the penalty method, flow through a device costs this much, so that none runs both ways for nothing.
    idle_flow: float = 1e-5
    #: The lesser direction costs this share of the block's cost, times the factor for each round it stays.
    first_penalty: float = 1e-3
    penalty_factor: float = 5.0
    penalty_rounds: int = 10
    #: Directions are not improved for less than this share of the gap, or at most this share of the cost.
    direction_slack: float = 0.05
    most_direction_slack: float = 1e-3
    #: The nodes of their tree, in a block with no more directions than that.
    direction_nodes: int = 12
    #: Its nodes where the best directions are needed. Past them, HiGHS's tree is faster.
    exact_direction_nodes: int = 200
    #: Directions become binary in the master once they have cost a block this many times its tolerance.
    costly_direction: int = 10
    #: Sub-MIPs respect directions once those have added this share to the cost of a plan.
    directions_matter: float = 2e-3
    #: A small problem with no more directions than this is then solved in full.
    few_directions: int = 250

    # The root LP

    #: In-out separation is this share of the way to the LP master's optimum, and stays within these limits.
    step: float = 0.3
    shortest_step: float = 0.1
    longest_step: float = 0.6
    #: That share is multiplied by these after a better point, and after a worse one.
    step_growth: float = 1.2
    step_decay: float = 0.8
    #: Its gaps: without devices, with them, for rounding, and where it is the final bound.
    upgrade_gap: float = 3e-3
    root_gap: float = 5e-4
    rounding_gap: float = 2e-4
    fine_gap: float = 2e-5
    #: With aggregated blocks a round takes seconds. The last ones hardly move the plan, so they come later.
    aggregated_gap: float = 2.5e-3
    #: The most rounds at the root, which needs 20 to 100, and after a change of bounds.
    root_rounds: int = 300
    change_rounds: int = 12
    #: A cut is stale after this many solves without a dual. Stale ones go, with a rebuild, past this share.
    cut_age: int = 15
    stale_share: float = 0.25
    #: The most cuts that a round adds for each block, so that local search does not flood the LP master.
    fresh_cuts: int = 10
    #: Columns are priced in when they would save this share of the gap that is left, every so many rounds.
    price_in_at: float = 0.3
    price_in_every: int = 3
    #: Devices and circuits priced in at once. Most that look good substitute for each other.
    price_in_at_once: int = 20
    #: Duals count as typical at a fractional point this close to the bound, and at a plan that costs at most
    #: this share of the gap more than the incumbent.
    near_bound: float = 0.01
    near_best: float = 0.1

    # Primal heuristics and cut seeding

    #: Upgrades are rounded up from here: one that is missing can shed load, and a spare one is dropped later.
    upgrade_from: float = 0.02
    #: Devices and circuits are rounded up from here, since a small fraction does much of a device's work.
    site_from: float = 0.2
    #: With aggregated blocks, these thresholds for them are compared by their LP cost.
    sites_from: tuple[float, float] = (0.1, 0.2)
    #: A rounding that costs this share more than the LP is followed by the full dive.
    poor_rounding: float = 0.15
    #: The most additions in a neighbourhood, and the least share of its cost that one must save by the recent
    #: cuts, of which there are this many.
    most_moves: int = 160
    worth_a_move: float = 0.5
    recent_cuts: int = 30
    #: A move must gain this share of the gap that was asked for.
    worth_a_step: float = 0.1
    #: Pairs of moves that may fail in a row, and how many are estimated for each that is evaluated.
    pairs: int = 30
    pairs_seen: int = 20
    #: The plans at which cuts are seeded. Cuts cannot see what integer directions cost, so seeding ends once
    #: the second number of plans stay underestimated.
    seeded_plans: int = 40
    seeding_failures: int = 6
    #: Substitutes tried for an investment that the projected blocks cannot do without.
    substitutes: int = 25
    #: The latest plans of the local search, at which the master's cuts must be tight.
    remembered_plans: int = 300
    #: The most investments that a perturbation removes. More makes it a restart, at ten times the cost.
    most_perturbed: int = 6
    #: Iterated local search accepts a plan that is worse than the incumbent by about this share of the gap.
    acceptance: float = 0.02
    #: Above this gap, as with new circuits, the LP is a poor guide, so region LNS comes first.
    wide_gap: float = 0.05
    #: It ends once this many regions have failed in a row for each investment in the incumbent.
    region_patience: float = 0.7
    #: The sites of the first region, the unbuilt circuits freed in each orbit, and the gap and nodes.
    region_size: int = 40
    region_copies: int = 2
    region_effort: tuple[float, int] = (5e-4, 300)
    #: A region grows after a sub-MIP that was solved, and shrinks after any other, but not below this size.
    region_growth: float = 1.1
    region_decay: float = 0.7
    smallest_region: int = 4
    #: Distances vary at random within these factors, so that one centre gives different regions.
    region_noise: tuple[float, float] = (0.2, 1.8)
    #: The size of the solution pool, whose devices and circuits form the kernel.
    pool_size: int = 8
    #: Rounds of kernel search; the gap and nodes of a quick one, and of one that seeks only far better plans.
    kernel_rounds: int = 4
    quick_kernel: tuple[float, int] = (5e-4, 400)
    far_kernel: tuple[float, int] = (4e-3, 1000)
    #: On a larger master, kernel search takes longer than the perturbations that find the same plans.
    kernel_rows: int = 6000
    #: The share of a unit commitment's fractional columns that each step of its dive fixes.
    commitment_share: float = 0.15

    # The master

    #: Up to this many rows, the root costs more than it saves.
    tiny_rows: int = 300
    #: Up to this many binding rows, every block is retained.
    small_rows: int = 1500
    #: The most rows that are retained for the sake of speed, and in the bound phase for the sake of cuts.
    retained_rows: int = 8000
    bound_phase_rows: int = 120_000
    #: Up to this many, the bound phase also branches. These rounds first make its LP as strong as the root's.
    branching_rows: int = 20_000
    tightenings: int = 3
    #: A block is retained if its cuts are this often violated by this share of the total cost.
    miss: float = 1e-4
    often: float = 0.35
    #: Half as often is enough if it has this share of what all blocks cost above their lower bounds.
    expensive_block: float = 0.01
    #: The cuts that a master omits may add this share of a plan's distance from the incumbent, and in one
    #: block at most this share of the gap. One missing cut can force a restart.
    leeway: float = 0.1
    most_leeway: float = 0.04
    #: An investment is dualised if this many times the most that it was seen to save is less than its cost.
    dualising_margin: float = 1.5
    #: On a smaller matrix, HiGHS is faster on one thread, unless every direction is binary.
    parallel_entries: int = 12_000
    #: A tree restarts when the gap that it has left is under this many times its error. It falls each time.
    restart_ratio: float = 20.0

    # The best-bound tree

    #: A round of cuts reads this many rows of the tableau, the most fractional, and adds at most this many.
    gomory_rows: int = 150
    most_gomory_cuts: int = 120
    #: Rows are combined in this many sweeps, wherever that takes this share off one's squared norm.
    gomory_sweeps: int = 3
    gomory_shorter: float = 0.05
    #: For that norm, a variable moves as far as this share of the gap allows, and at most this far.
    typical_move: float = 0.01
    far_move: float = 1000.0
    #: The root is cut again while a round closes this share of its gap. Deeper cuts gain no more than
    #: branching.
    cut_gain: float = 0.01
    #: Early Gomory cuts run for this many nodes, if `mip_gap` is at least this share of the present gap.
    first_nodes: int = 8
    cuts_reach: float = 0.2
    #: Strong branching candidates at the root, halved at each level, and the bonus of an untried column.
    strong_candidates: int = 8
    untried_bonus: float = 1.3
    #: The share of the time left that its presolve may take.
    presolve_share: float = 0.1

    # Lagrangian parts

    #: With more parts, as in a grid of many islands, setting up each would cost more than it saves.
    most_parts: int = 30
    #: Linking rows are loosened by this much, so that their multipliers are the least that serve.
    linking_slack: float = 1e-3
    #: A part is solved to this share of the gap that it could have, as it may yet find a cheaper plan.
    part_gap: float = 0.85
    #: No part is asked for less than this share of the gap: what is then left is the duality gap.
    finest_part_gap: float = 0.3
    #: They may take this share of the time left, as their trees are small. Each spends this share of its own
    #: time alone, and the rest on a plan for the full problem.
    part_share: float = 0.9

    # Shares of a time limit

    #: By these shares end: the LP without devices, that with them, the first local search, and an LP that was
    #: cut short. The first get most, since a step that is cut short makes the next one slower and worse.
    upgrades_by: float = 0.4
    root_by: float = 0.6
    local_search_by: float = 0.8
    bound_by: float = 0.9
    #: The last share is for the proof. A tree that is cut off then runs on, as a new one starts weaker.
    late: float = 0.65
    #: With a wider gap than this, and hard blocks that no master can retain, the bound phase comes first.
    out_of_reach: float = 5e-3
    #: This share of its time goes to solving the root LP finely, as that may stay the bound.
    fine_share: float = 0.1
    #: Beside a tree that branches, iterated local search ends once this share of the time brought no gain.
    ils_patience: float = 0.2
    #: After a tree that was too slow, the bound phase gets this share of the time left. Above `wide_gap` it
    #: gets all, as it then raises the bound several times faster.
    bound_phase_share: float = 0.35
    #: With unit commitment, this share goes to planning with it relaxed.
    relaxed_commitment: float = 0.4
    #: At most this share is kept for the final LP, which gives the duals. It gets at least these seconds.
    final_lp_share: float = 0.1
    final_lp_seconds: float = 2.0

    # The gap schedule

    #: A tree is judged once it has branched for this share of the time limit, and while this share is left.
    trial: float = 0.15
    last_chance: float = 0.3
    #: A bound moves in steps, so its rate over fewer seconds than this says little.
    shortest_trial: float = 20.0
    #: Below this gap, only a proof is worth the time.
    narrow: float = 2e-3
    #: A tree is too slow if, at its recent rate, it needs this many times the time that is left.
    overrun: float = 1.3
    #: The next tree then leaves open this share of what that one did.
    widening: float = 0.45
    #: About this share of a gap is closed by each doubling of a tree's time.
    per_doubling: float = 0.2
    #: With less than this many times the last tree's time, no narrower gap can be proven.
    least_room: float = 1.5

    # Outages

    #: While solutions still violate constraints, a proof to a finer gap than this is wasted.
    secure_loose_gap: float = 5e-3
    #: Up to this many rows, a rough solve costs about as much as an exact one.
    secure_small_rows: int = 1000
    #: The gap of the steps that only lead up to the proof.
    secure_rough_gap: float = 2e-3
    #: From a wider gap no proof comes in time, and exact devices only slow the bound down.
    secure_out_of_reach: float = 0.04
    #: Shares of the time left, so that no step holds up the rest: for the plan without devices, the site
    #: searches before and after the LP bound, that bound, and a solve of a fixed plan or the intact grid.
    secure_upgrades_share: float = 0.2
    secure_site_shares: tuple[float, float] = (0.25, 0.2)
    secure_lp_share: float = 0.3
    secure_side_share: float = 0.1
    #: With no time limit, those are shares of this many seconds.
    secure_unlimited_seconds: float = 1200.0
    #: Up to this many pairs of case and device, modelling all costs less than finding those that matter.
    few_responses: int = 200
    #: Past this many binaries in one snapshot, proving a given plan's dispatch takes seconds a snapshot.
    most_directions: int = 40
    #: The new sites in each set of the site search, beside those of the incumbent, and the gap of its solve.
    sites_at_once: int = 12
    site_gap: float = 3e-3
    #: It shares its time among at least this many sets, and ends after this many in a row gave nothing.
    fewest_site_sets: float = 2.5
    site_patience: int = 4
    #: The LP bound ends once a round gains less than this share of the cost. It drops a constraint that has
    #: this much slack, as a share of a typical flow.
    secure_lp_stalled: float = 3e-4
    secure_lp_slack: float = 0.2


SWITCHES = tuple(field.name for field in fields(Tuning) if field.default is True)
_defaults = [Tuning()]


def default() -> Tuning:
    return _defaults[-1]


@contextmanager
def using(tuning: Tuning) -> Iterator[None]:
    """For tests and benchmarks: each solve that this process starts within the block gets this tuning."""
    _defaults.append(tuning)
    try:
        yield
    finally:
        _defaults.pop()
