"""Every number that steers the solver, with its reason. None of them says what is optimised.

A "typical price" is `Problem.typical_price`, and a "share" is one of the plan's cost unless something else is named.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # Stopping.
    #: The corpus needs up to about 30.
    most_solves: int = 40
    #: A move that predicts a decrease under this share is the last. The next would gain a small part of that.
    settled: float = 3e-4
    #: The same for a rough solve, which is only a start. From here on, sites that are too small leave.
    nearly_settled: float = 3e-3

    # The length of a move.
    #: The proximal weight on the losses' curvature, in typical prices. With no multipliers to go by, it is the weight
    #: that losses have in a step of upward reserve.
    first_proximal_weight: float = 2.0
    least_proximal_weight: float = 0.1
    #: An event costs next to nothing to operate, but its losses must be stored. So in sizing, the price that the weight
    #: and the tie-break on the batteries' losses count in is at least this share of a battery's.
    proximal_in_batteries: float = 0.02
    #: An offer of capacity has this curvature, over the network's size. It is about that of a line's losses.
    offer_curvature: float = 0.02
    #: The weight grows by this factor in a step that does not close in, and shrinks by it in the others.
    proximal_factor: float = 4
    #: A move is rejected in a step where AC misses the model by more than this, in pu or as a share of a rating,
    rejected_voltage_pu: float = 0.1
    rejected_loading: float = 1.0
    #: unless it has cut the limit's excess to this share of what it was.
    enough_progress: float = 0.8
    #: The parts of a rejected move that are tried in its place.
    backtracking_shares: tuple[float, ...] = (1, 0.5, 0.25, 0.1, 0)
    #: A step with no power flow at any of them moves its state by up to so many radians or ln pu, while its proximal
    #: weight is at most this. That allows a few moves, and keeps a hopeless step from wandering off.
    stranded_move: float = 0.25
    stranded_weight: float = 150

    #: A step's taps are rounded once AC agrees with the model within so many tolerances, or closes in no further.
    rounding_error: float = 50
    #: Another position starts near its solution, and gets so many solves.
    solves_for_other_taps: int = 6

    # The exact penalty on the limits' slacks. It must exceed what keeping a limit can cost.
    #: A MW of violation costs as much as this many MWh of reserve, or of the dearest other relief, or as batteries of
    #: this many MW and six hours.
    penalty_in_reserve: float = 300
    penalty_in_relief: float = 100
    penalty_in_batteries: float = 3
    #: After an outage, also as much as keeping so many MWh ready through a whole period.
    penalty_in_standby: float = 10
    #: Before a violation is called unavoidable, its price is raised by this factor.
    escalation: float = 20
    #: The objective is scaled so that a MW of violation costs no more than this, or Clarabel loses digits.
    highest_scaled_penalty: float = 1e3
    #: Stored energy that is worth this share of the penalty is wanted by a limit. Nothing else pays a third of that.
    short_share: float = 0.03

    # Burning energy, which the batteries' relaxed loss cone allows.
    #: A day's loss above the exact one counts as burning from this many hours at the battery's rating.
    burning_hours: float = 2e-4
    #: A step burns much from this share of the largest converter's rating.
    burning_share: float = 2e-3
    #: In typical prices: by how much burning is then made a loss.
    burn_margin: float = 0.1

    # Column generation.
    #: `Sizing.entry_margin` for a rough solve. A solve's time grows steeply with its sites, so it takes few.
    rough_entry_margin: float = 0.2
    #: Where the cost is an estimate, the margin grows with the cube of the steps times the sites with cells, about as a
    #: solve's time does. At so many, a site must return twice its cost.
    slow_site_steps: int = 17_000
    #: Added in an outer grid, whose prices are less exact.
    outer_entry_margin: float = 0.04
    #: So many may enter a grid in one iteration, or as many as it has.
    entries_per_grid: int = 4
    #: The more sites a grid has, the smaller the next and the less it gains. Beyond so many, each adds to the margin.
    sites_at_least_margin: int = 8
    margin_per_site: float = 0.002
    #: The margin once sites have left for being small. It doubles each time.
    first_crowding_margin: float = 0.04
    #: A site whose share of its grid's storage is under the margin leaves, unless limits pay it this share of its cost.
    sliver_relief: float = 0.5
    #: Those leave all the same while they add up to no more than so many margins. Larger sites mostly do as well.
    slivers_together: float = 1.5
    #: Up to this many of a grid's sites enter with cells, which saves the solve that would call for them.
    few_cells: int = 6
    #: Beyond those, each adds this to the margin for more. Cells tie the steps together, so they take the most time.
    margin_per_cell: float = 0.01
    #: A site's cells leave if they have under this share of their grid's MWh. They slow every solve as much as any.
    few_cells_share: float = 0.003
    #: Cells that store no more than the solver's zero rating for this long are none.
    empty_cells_hours: float = 0.01
    #: A rating under this share of its block's size is the cone solver's zero.
    empty_share: float = 2e-5
    #: Where many buses are alike, the duals can call in one after another for ever. Candidates stop entering once a
    #: solve has gained under these shares of the storage cost and of the penalty; while limits break, so many in a row.
    idle_solves: int = 2
    idle_gain: float = 1.5e-3
    idle_relief: float = 0.003
    #: A gain under this share, or under an empty site's cost, is the cone solver's rounding. With a perfect forecast
    #: the duals are not unique, and call in sites that then stay empty.
    idle_noise: float = 1e-6
    #: The most rounds of reweighted least squares for a candidate's return; they come within 0.5 % of it.
    pricing_rounds: int = 80

    # Curtailment.
    #: With more curtailable nodes than this, each enters the program only when it pays, by that share of its price.
    few_curtailable: int = 12
    curtailment_margin: float = 0.02
    #: A nodal value under this share of the penalty is the cone solver's rounding.
    dual_noise: float = 3e-5
    #: So many times what a step seems to need enters at once.
    curtailment_cover: float = 1.5
    #: Less is the cone solver's rounding.
    least_curtailed_mw: float = 1e-4

    # Many days.
    #: A batch spreads cvxpy's fixed cost, but takes as many solves as its hardest day. The size does not depend on the
    #: cores, so neither do the results.
    steps_per_batch: int = 150
    #: On a small network that fixed cost is most of the time. Its batches have between so many node-steps, and more
    #: than the first only while there are enough batches to share.
    node_steps_per_batch: tuple[int, int] = (7_000, 50_000)
    least_batches: int = 8
    #: With stored energy, a longer one falls out of the processor's cache.
    site_steps_per_batch: int = 1_800
    #: Once a course of stored energy is sound, each spell of so many hours that is not yet exact goes on alone.
    spell_hours: int = 3
    #: A sample's few days say little about the total, so a curve on that counts so many times there.
    sample_curve_factor: float = 5
    #: From so many days on, one in so many is solved first, as an example. It is no multiple of a week.
    examples_from_days: int = 80
    days_per_example: int = 10
    #: A step starts from so many of those steps, the nearest in so many principal components of the injections.
    example_neighbours: int = 16
    example_directions: int = 12
    example_ridge: float = 0.03
    #: Up to this many days are sized at once. More start from a sample of the worst days and ordinary ones:
    few_days: int = 6
    #: at least this many, and one for every so many days.
    ordinary_days: int = 2
    days_per_ordinary: int = 12
    #: With this many times the sample's days, it pays to find every site on the sample.
    exact_sample_from: int = 8

    # The search over sites that cost money or are limited in number.
    #: With up to this many candidates every swap is tried; with more, only those to a neighbour or a relaxed site.
    few_candidates: int = 6
    most_trials: int = 60
    #: So many of the sample's best sets are solved on all days.
    shortlist: int = 3

    # Whole modules.
    #: A size that is within so many MWh and MVA of whole modules is whole.
    whole_mw: float = 1e-3
    #: A branch is left unless it may gain this share of the storage cost.
    module_gap: float = 2e-3
    #: Once there is a plan, the search ends after solving so many node-steps, within those numbers of trials.
    module_node_steps: int = 150_000
    module_trials: tuple[int, int] = (12, 200)

    # ADMM: when to use it.
    #: With up to this many sites with cells, or distribution grids, one program is quicker than the rounds of blocks.
    few_sites: int = 16
    few_grids: int = 3
    #: A grid with at most so many nodes, and this share of the top grid's, is not worth a block or sites of its own.
    stub_nodes: int = 5
    stub_share: float = 0.1
    #: The core takes this many of the largest grids, if each has this share of the network's size. Where distribution
    #: grids hold most of the storage, those batteries steady the prices.
    most_in_core: int = 2
    core_share: float = 0.02

    # ADMM: its penalties, in typical prices.
    #: How far an outer grid expects the price to move when it takes its share of all the room that the core has.
    outer_penalty: float = 0.5
    #: How far the core expects a grid's bid to move when it takes all that this grid's converters can give.
    core_penalty: float = 3.0
    #: An MVA of the core's converters counts as this many MW of room, since only their losses move its price. Those up
    #: to `outweighing` times the outer grids' own do not count, since these could drive them to their limits.
    converter_room: float = 5
    outweighing: float = 2
    #: On the voltage in an outer grid's program, per MVA of its size. It as good as fixes it.
    voltage_penalty: float = 1e7
    #: Over-relaxation: how much of its own change of price an outer grid passes on in its bid.
    relaxation: float = 0.6
    #: Residual balancing: the core's penalty grows by this factor, up to that in all, while the predicted decrease,
    #: which includes the primal residual's cost, is `lopsided` times the move's gain.
    balancing_factor: float = 3
    most_balancing: float = 30
    lopsided: float = 20

    # ADMM: closing the primal residual, once the prices have settled.
    #: They have when a move gains under the first share, with a predicted decrease under the second.
    prices_settled_gain: float = 6e-4
    prices_settled_decrease: float = 0.015
    #: The factors on the two penalties in each closing round, and the rounds after which they stop growing.
    outer_closing_factor: float = 3
    core_closing_factor: float = 6
    growing_rounds: int = 5
    #: The outer grids join the core if settling or closing takes more rounds than these, or closing costs this share.
    most_rounds: int = 18
    most_closing_rounds: int = 10
    most_closing_cost: float = 0.002


TUNING = Tuning()
