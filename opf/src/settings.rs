//! The optimiser's tuning constants, each with its reason. The user sets none of them.
//!
//! The *size* is that of one microgrid or of all, in kW. The *usual price* is the horizon's mean tariff, and the
//! *usual ρ* is the one over the other.

mmgsim_solver::settings! {
    /// The scales that tolerances refer to.
    SCALES: ScaleSettings {
        /// Where energy is free, this share of the limit penalty stands in for the usual price.
        free_price_penalty_share: f64 = 1e-4,
        /// Keeps a size of nothing from being divided by.
        min_size_kw: f64 = 1e-3,
        /// A cost near zero says nothing of what is at stake, so this share of the turnover at full size stands in.
        min_cost_turnover_share: f64 = 0.02,
        /// A step that is not firm will be planned again, and need only be near.
        later_step_weight: f64 = 0.1,
        /// A loading counts like a voltage ten times nearer its limit: 0.1 % of a rating is 1e-4 pu.
        pu_per_loading: f64 = 0.1,
        /// An error in power of the whole size counts like this much voltage: 0.01 % of it is 3e-5 pu.
        pu_per_size: f64 = 0.3,
        /// A larger plan is sifted and not searched: its first node alone takes minutes, and rounding errs less.
        large_columns: usize = 10_000,
        /// Rounding that adds more than this share to a cost or a turnover has gone wrong, and calls for a search.
        ruinous_share: f64 = 0.05,
    }

    /// The feeder as constraints.
    LINEARISATION: LinearisationSettings {
        /// Limits this near are watched before they are breached.
        watch_pu: f64 = 0.003,
        /// With forecast error, a limit this far away may still be within its margin.
        watch_uncertain_pu: f64 = 0.04,
        /// So may one within this many times the margin at the weakest PCC, as the feeder can go on beyond that PCC.
        watch_margin_multiple: f64 = 2.0,
        /// Two limits whose slopes make a larger cosine are mended by the same moves, so the worse stands for both.
        alike_cosine: f64 = 0.995,
        /// Excesses this close differ only by the power flow's error.
        alike_excess_pu: f64 = 1e-7,
        /// A limit is priced as if the size moved it at least this far, or a stubborn one would outweigh every other.
        limit_priced_effect_pu: f64 = 0.01,
        /// A limit binds above this share of the usual price; an interior-point method leaves no dual at zero.
        limit_binding_price_share: f64 = 1e-4,
        /// A rating is a circle in P and Q, drawn as an inscribed polygon that gives away 0.015 % at most.
        rating_facets: i32 = 180,
        /// Facets on either side of a watched one, which stop the next plan from sliding along it out of the circle.
        rating_flanks: [i32; 4] = [-7, -2, 2, 7],
        /// A plan keeps this share of the size between itself and export, which covers what a negotiation leaves open.
        export_clearance_share: f64 = 1e-4,
        /// Some load models jump at 0.95 pu, where many bands end. Loads that fall over the edge pull the voltage about this far.
        jump_clearance_pu: f64 = 5e-4,
        /// Widens the import's bounds. One that is just reached would take a share of the dual, and spoil the price.
        bill_clearance_share: f64 = 1e-3,
        /// Weather moves neighbouring forecasts together, so errors are neither independent (0) nor in step (1).
        margin_correlation: f64 = 0.5,
        /// A margin gives way long before a limit does, or a plan would break one limit to keep another's margin.
        margin_penalty_share: f64 = 0.02,
        /// The two margins of a voltage leave the rest of the band for the differences between neighbouring buses. With
        /// no room at all, a plan would shed load only to level those voltages.
        margins_band_share: f64 = 0.85,
        /// The errors that cannot be curtailed are not all at their extremes together.
        headroom_coincidence: f64 = 0.8,
        /// A surplus of nothing cannot scale an excess.
        headroom_min_size_kw: f64 = 1.0,
        /// Where prices are low or negative, losses get this share of the usual price, which keeps the model convex.
        min_loss_price_share: f64 = 0.05,
        /// An island's own load is taken to lose at least this share. A lone PCC at the source shows no losses to go by.
        min_shed_loss_share: f64 = 0.01,
        /// Limits that pull with more than this many usual prices add their own curvature, or moves along them would overshoot.
        curved_price_multiple: f64 = 3.0,
        /// A smaller slope only makes a row denser.
        min_slope: f64 = 1e-7,
        /// The share of a full move that a probe makes: small enough to be linear, and far above rounding.
        probe_share: f64 = 1e-3,
        /// Rows over fewer PCCs are short enough as they are.
        lumping_min_pccs: usize = 12,
        /// Lumping may misstate this share of what all PCCs together do to a limit. The next model mends that.
        lumping_error_share: f64 = 0.01,
        /// A lumped row keeps its slopes until the PCCs have pushed it this far in all, which changes them by less than that share.
        lumping_max_drift_pu: f64 = 0.004,
        /// A later step keeps its limits over a move this short, which is no more than its own limits may be off by.
        kept_limits_move_pu: f64 = 0.003,
        /// A longer move could end near a collapse, where slopes are useless, or on the flow's low-voltage solution.
        max_move_pu: f64 = 0.15,
        /// Halvings of a move with no AC solution, or of the range of headroom. Each costs a flow; these leave 1/4096.
        max_halvings: usize = 12,
    }

    /// Which microgrids answer for a limit.
    MATERIALITY: MaterialitySettings {
        /// The usual threshold by which transmission planners attribute a branch's loading to a project.
        distribution_factor: f64 = 0.05,
        /// Microgrids that together move a voltage by less could not even make a breach count as worsened.
        voltage_pu: f64 = 1e-3,
        /// Slopes this many halvings below the steepest are too small for any penalty to act through them.
        max_halvings: usize = 16,
        /// A limit's price only fine-tunes the microgrids that hardly affect it, until it outweighs the price of energy
        /// there. This share of that price leaves room for losses.
        price_share: f64 = 0.8,
        /// A change of less than this share of a rating does not show in a count of overloads.
        disturbing_loading: f64 = 1e-3,
        /// Reactive power that is drawn back costs this many usual prices at a microgrid's full size. Its losses alone can be
        /// too slight for a negotiation to notice.
        draw_back_price_share: f64 = 0.2,
        /// Limits that cap a surplus of sun and wind one after another. Each costs a search of its own.
        max_headroom_limits: usize = 6,
    }

    /// Breaches that the feeder has without its microgrids, where a study tolerates them.
    EXISTING_BREACHES: ExistingBreachSettings {
        /// Results count no smaller excess as a breach.
        least_pu: f64 = 1e-4,
        /// A kWh that keeps one from deepening is worth this many usual prices: enough to run any unit.
        price_multiple: f64 = 10.0,
        /// One may deepen by this much before it needs a row of its own. That is far from counting as worsened.
        unnoticed_pu: f64 = 3e-4,
    }

    /// Days on which the limits cannot be kept.
    BREACHES: BreachSettings {
        /// A smaller excess is what a negotiation leaves open, or the error of a linearisation.
        least_pu: f64 = 5e-5,
        /// A breach's price has doubled at this depth. So the least bad schedule is shallow everywhere, and unique.
        doubling_pu: f64 = 0.02,
        /// A PCC on a low-voltage spur moves its own bus far more than any other. Priced by that whole slope, a breach
        /// elsewhere would be worth about as much as load, and the least bad schedule would hang on details.
        spur_slope_share: f64 = 0.04,
        /// A widened limit leaves room for this share of its breach, and at least for this share of the size. With no
        /// room, any price up to the penalty would do, and any sum would be spent on a gain that nobody could measure.
        leeway_breach_share: f64 = 0.01,
        leeway_size_share: f64 = 5e-4,
        /// The last of a voltage's relief comes from microgrids far away, which shed much for little. So a breach of
        /// the band that counts in any case gets this larger share.
        leeway_voltage_share: f64 = 0.5,
        /// The room for the size is capped at the first of these, which never shows in a reported voltage. All room is
        /// capped at the second, which hardly does.
        leeway_range_pu: [f64; 2] = [2e-5, 2e-4],
        /// A kWh of leeway costs this many usual prices: more than running a unit, and less than shedding load.
        leeway_price_multiple: f64 = 10.0,
        /// Penalties above this share of the cost would spoil the gap and the prices, so the limits are widened.
        widening_penalty_share: f64 = 0.01,
        /// A plan within widened limits should pay no penalty. One that pays more than this share of what the least bad
        /// schedule did has breached them by more than the error of a model, and is dropped for that schedule.
        kept_widening_penalty_share: f64 = 0.05,
    }

    /// Regulators that the plan sets.
    TAPS: TapSettings {
        /// One model moves a regulator by no more, as it sees only the limits that are near.
        max_move_steps: f64 = 4.0,
        /// One that keeps turning back is held to this, and one that goes on may go this many times further each time.
        min_reach_steps: f64 = 0.05,
        reach_growth: f64 = 1.5,
        /// The longest move of a usual regulator can reach a limit this far away.
        watch_pu: f64 = 0.025,
        /// A step, squared, costs this share of the turnover at full size. Regulators in series would otherwise
        /// wander against each other for next to no gain.
        curvature_share: f64 = 1e-4,
        /// The relaxation has settled once none moves further, which no rounding would notice.
        settled_steps: f64 = 0.25,
        /// Crossing a whole range takes this many more models.
        further_relaxations: usize = 8,
        /// Whole positions are sought this far from the relaxed ones: those on either side, and one more to save a move.
        rounding_reach_steps: f64 = 1.5,

        /// Times that rounding is checked by AC flow and done again. The first seldom misses.
        max_checks: usize = 3,
        /// Rounding weighs a limit at this share of its penalty, which is still far above any move.
        penalty_share: f64 = 0.01,
        /// It may lose this share of the turnover, which is well within any usual gap.
        gap_turnover_share: f64 = 2e-4,
        /// One step has few regulators, so this many nodes find its answer.
        nodes: u64 = 200,
    }

    /// The central controller's sequence of models.
    CENTRAL: CentralSettings {
        /// Before commitments are chosen, the model need match the AC flow only roughly: polishing mends the rest.
        rough_cost_share: f64 = 2e-4,
        rough_limit_pu: f64 = 1e-3,
        /// In the end, its errors must be well within any usual gap, and too small to show as a breach.
        fine_cost_share: f64 = 2e-5,
        fine_limit_pu: f64 = 2e-6,
        /// Where polishing is cut short, a plan that errs by less at the limits is still fit to carry out.
        safe_limit_pu: f64 = 5e-5,
        /// A relaxation that has not settled by then is near enough to choose commitments from.
        max_relaxations: usize = 8,
        /// Ends a sequence that even damping does not settle.
        max_polishes: usize = 30,
        /// Even past the time limit, a schedule is worth little until the real feeder can carry it.
        max_late_polishes: usize = 3,
        /// After so many polishes, each multiplies the curvature, so that the moves get shorter and must end.
        undamped_polishes: usize = 6,
        damping_growth: f64 = 2.0,
        /// Searches made again because the AC flow undid the last. Each costs as much as the first.
        max_repeated_searches: usize = 2,
        /// One microgrid's search is small enough for this many nodes.
        repair_nodes: u64 = 50,
    }

    /// Operating envelopes.
    ENVELOPES: EnvelopeSettings {
        /// They aim this far inside each limit, and are accepted at the limit, so that the surveys need not converge fully.
        clearance_pu: f64 = 1e-5,
        /// A limit that the firm limits already pass may deepen by this, which never shows in a reported voltage.
        leeway_pu: f64 = 2e-5,
        /// A margin at the top of the band keeps import out of at most this share of the room there.
        import_margin_share: f64 = 0.5,
        /// Envelopes that would change by less than this share of their connections are final.
        settled_share: f64 = 1e-4,
        /// Well below that.
        level_tolerance: f64 = 1e-9,
        /// Three to six surveys are usual. After these, envelopes only shrink, which ends any swinging between two answers.
        free_surveys: usize = 8,
        /// After these, the last envelopes that were found safe stand.
        max_surveys: usize = 30,
        /// Probes at the middle of a box miss its corners by a few thousandths, and margins add as much again.
        reach_pu: f64 = 0.02,
        /// A current or an unbalance is pushed in so many directions. A survey's slopes mend what lies between them.
        directions: usize = 12,
        /// PCCs that together do less than this share of what all do to a limit are not worth a corner of their own.
        slight_share: f64 = 0.01,
        /// Each corner costs a flow. The worst come first, and those far down the list are like one of them.
        max_corners: usize = 64,
        /// Paths across a box, of each kind. Each costs a dozen flows for every regulator that changes its regime on it.
        max_paths: usize = 6,
        /// More changes of regime than a usual feeder's regulators have along one path.
        max_edges: usize = 16,
        /// A limit this far from binding at one point where a regulator changes its regime may be passed at another.
        edge_reach_pu: f64 = 0.05,
    }

    /// The update of one negotiated quantity. Values of ρ are multiples of the usual ρ.
    ADMM: AdmmSettings {
        /// The answering side aims this far along from the consensus value towards a proposal, which speeds agreement.
        over_relaxation: f64 = 1.5,
        /// A first guess is held loosely.
        rho_cold: f64 = 0.3,
        /// An earlier negotiation's ρ suited its end, so is brought back within this range.
        rho_warm_range: [f64; 2] = [0.1, 3.0],
        /// Below this range proposals leap between bounds, and above it the solves lose their accuracy.
        rho_range: [f64; 2] = [0.05, 1e6],
        /// Where a dual is over this many usual prices, the usual ρ grows with it, or proposals would leap again.
        rho_scarce_price_multiple: f64 = 10.0,
        /// How much one round can change ρ. The duals need time to follow.
        rho_factor: f64 = 1.5,
        /// One trend must be this many times the other to change ρ, so that it does not chatter.
        rho_trend_ratio: f64 = 3.0,
        /// Under a penalty, sides that differ by this share of the size are leaping to and fro, which no trend shows.
        rho_leap_share: f64 = 0.1,
        /// Trends below this share of the size, or of the usual price, are noise.
        rho_quiet_share: f64 = 1e-4,
        /// While feasibility is forced, ρ grows by at least this factor in every round.
        rho_forcing_factor: f64 = 1.2,
        /// Where a limit binds, commitments are made this near to the consensus value. By price alone they would break it.
        rho_commitment: f64 = 10.0,
        /// A dual above this multiple of the usual price is the penalty of a limit beyond reach, and moves nothing.
        stake_max_price_multiple: f64 = 30.0,
        /// Only limits that are near have rows. A residual within this share of the size is too small to reach another on a usual feeder.
        apart_share: f64 = 0.03,
        /// Closing a primal residual saves only a part of its price, since the power has a cost on either side.
        stake_primal_share: f64 = 0.3,
        /// A dual residual would move only a small part of the size.
        stake_dual_share: f64 = 0.05,
        /// Grid codes take an inverter through its whole range in about this many per cent of voltage.
        voltage_size_percent: f64 = 8.0,
    }

    /// How near the two sides of a negotiation must come. Shares are those of the cost that the residuals are worth.
    AGREEMENT: AgreementSettings {
        /// An agreed schedule has settled well within a usual gap, and has no excess that would show as a breach.
        residual_share: f64 = 2e-4,
        excess_pu: f64 = 3e-5,
        /// Where the limits are hard to keep, the cost may never settle further than this. It is also near enough to
        /// round from, since rounding disturbs the cost by more.
        rough_share: f64 = 4e-3,
        /// Rounding also disturbs the limits by more than this.
        near_excess_pu: f64 = 5e-4,
    }

    /// How a negotiation spends its iterations. Peers multiply the counts by their patience.
    BUDGET: BudgetSettings {
        /// A run of iterations usually reaches its goal in half as many as this. One that has not by now seldom will.
        run_iterations: usize = 50,
        /// The duals need this many iterations to adjust to new commitments. Until then they misjudge a candidate.
        adjusting_iterations: usize = 6,
        /// Each bound costs every microgrid a solve, and the duals change little in fewer iterations.
        iterations_per_widened_bound: usize = 4,
        /// Trials may begin within this share of the iterations that rounding leaves, so that the last has time to converge.
        trial_share: f64 = 0.38,
        /// The share is smaller where limits cannot be kept, because a second negotiation follows within widened ones.
        /// It is also smaller within this many times the gap wanted, where there is little to find.
        brief_trial_share: f64 = 0.11,
        narrow_gap_multiple: f64 = 2.0,
    }

    /// The search for better commitments.
    SEARCH: SearchSettings {
        /// A price above this multiple of the tariff says that load is probably being shed.
        review_price_multiple: f64 = 8.0,
        /// A binary that was rounded down is tried at 1 if, set free, it rises past this; less is not worth two solves.
        review_min_binary: f64 = 0.05,
        /// A rolling plan is searched only for a gap of this many times the one wanted, or every plan would cost as the first.
        following_gap_multiple: f64 = 10.0,
        /// Failed trials before the others are taken to be more flexible.
        trials_per_flexibility: usize = 2,
        /// A candidate must promise this share of the cost, which is above the error of an agreed one.
        min_gain_share: f64 = 6e-4,
        /// A failed trial is taken to have lost this share of the way from the least to the most that it can have. Half
        /// would be right if prices fell evenly, but the others' stores absorb the first of a change for next to nothing.
        cut_loss_share: f64 = 0.25,
        /// A search may miss this share of the least gain.
        search_gap_share: f64 = 0.5,
        /// One microgrid's search finds its answer in so many nodes. More would only go to proving that there is no better.
        search_nodes: u64 = 24,
        /// A candidate may move the exchange by this many times its size, which is more than any unit can.
        reach_sizes: f64 = 4.0,
        /// The others are taken to give way by no more than this many times their size.
        others_reach_sizes: f64 = 1.5,
        /// A microgrid's search for its bound may use this share of the gap wanted, so that together they can close it.
        bound_gap_share: f64 = 0.25,
    }

    /// The choice of switches and grid-forming units.
    RECONFIGURATION: ReconfigurationSettings {
        /// Up to so many switches every state is looked at. Most of the 1,024 are ruled out with no flow.
        max_enumerated_switches: usize = 10,
        /// A search stops once it has solved this many nodes, which takes some ten seconds.
        max_solved_nodes: usize = 1_500_000,
        /// Losses are least with a loop opened near where it carries least, so only so many of its switches are tried.
        tried_exchanges: usize = 4,
        /// So many are forced in each loop, to leave a state that no single exchange improves.
        forced_exchanges: usize = 4,
        /// That saves less than this share of the losses, so it is tried only where that would pay for the moves.
        perturbed_losses_share: f64 = 0.01,
        /// A small plan that can keep its limits agrees with the AC flow in about half as many.
        max_linearisations: usize = 7,
        /// A small plan takes about as long as this many networks with one flow each.
        flows_per_plan: usize = 10,
        /// An estimate leaves out commitments and the use of stores over time, so one that is dearer by this share may
        /// still turn out the cheapest.
        rival_cost_share: f64 = 0.05,
        /// An overload that the feeder has anyway grows a little when its voltage falls, which must not bar restoration.
        existing_overload_share: f64 = 0.05,
        /// Between states that cost the same, this share of the usual price for each move keeps the switches still.
        least_move_price_share: f64 = 1e-4,
    }

    /// The negotiation between areas.
    PEER: PeerSettings {
        /// Where the iterations must wait for a reduction, it is made only after so many.
        iterations_per_reduction: usize = 4,
        /// Prices pass from area to area, so peers get this many iterations for each round that a coordinator would.
        patience: usize = 4,
        /// A boundary's voltage moves by something like half a usual band, in thousandths of a pu.
        voltage_size: f64 = 25.0,
        /// A limit in another area shows as a dual on the voltage, above this share of its usual price.
        voltage_binding_price_share: f64 = 0.01,
        /// A limit that follows the boundary's voltage by less is not the parent's to mend.
        voltage_min_slope: f64 = 0.5,
        /// It is a need of each phase that gives it more than this share of that slope; of three, one always does.
        phase_min_share: f64 = 0.25,
        /// An area's moves are damped as central control's polishes are, but no further than after so many.
        max_overshoots: usize = 16,
        /// Iterations before a second survey. They bring the voltages near enough to weigh errors to within a per cent.
        sketch_iterations: usize = 16,
        /// A negotiation that is short of rounds spends no more than this share of them so.
        sketch_max_share: f64 = 0.25,
        /// Backward and forward sweeps of the AC check. Each gains about a digit, short of a collapse.
        check_sweeps: usize = 3,
    }
}
