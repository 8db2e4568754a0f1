//! The optimiser's tuning constants, each with its reason. The user sets none of them.
//!
//! The *size* is that of one microgrid or of all, in kW. The *usual price* is the horizon's mean tariff, and the
//! *usual ρ* is the one over the other.

use mmgsim_solver::Rounding;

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
        /// The errors that cannot be curtailed are not all at their extremes together.
        headroom_coincidence: f64 = 0.8,
        /// A surplus of nothing cannot scale an excess.
        headroom_min_size_kw: f64 = 1.0,
        /// Where prices are low or negative, losses get this share of the usual price, which keeps the model convex.
        min_loss_price_share: f64 = 0.05,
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
        /// The second of those never shows in a reported voltage, and the first hardly does.
        leeway_range_pu: [f64; 2] = [2e-5, 2e-4],
        /// A kWh of leeway costs this many usual prices: more than running a unit, and less than shedding load.
        leeway_price_multiple: f64 = 10.0,
        /// Penalties above this share of the cost would spoil the gap and the prices, so the limits are widened.
        widening_penalty_share: f64 = 0.01,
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
        /// For the same reason, a trial under a penalty begins with this many times the ρ of any other.
        rho_penalised_trial_factor: f64 = 10.0,
        /// Trends below this share of the size, or of the usual price, are noise.
        rho_quiet_share: f64 = 1e-4,
        /// Once the limits come first, ρ grows every round up to a maximum, which forces the two sides together.
        rho_pressing_factor: f64 = 1.2,
        rho_pressing_max: f64 = 1e3,
        /// The last discrete choices keep to the consensus value where a limit binds, and elsewhere follow the price.
        rho_commit_binding: f64 = 10.0,
        rho_commit_free: f64 = 0.1,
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

    /// When a negotiation rounds, and when it ends.
    STAGES: StageSettings {
        /// The sure choices; then the rest; and under scarcity one more change, which has participants reconsider.
        roundings: [Rounding; 3] = [Rounding::SURE, Rounding::INTEGRAL, Rounding { down: 0.1, up: 0.1 }],
        /// A stage before the last need only come near, since rounding will disturb both cost and limits.
        near_cost_share: f64 = 1e-3,
        near_excess_pu: f64 = 5e-4,
        /// In the end, the residuals must be worth less than a usual gap, and no excess may show as a breach.
        agreed_cost_share: f64 = 2e-4,
        agreed_excess_pu: f64 = 3e-5,
        /// Once the limits come first, the last fraction of cost is given up.
        pressing_cost_share: f64 = 3e-3,
        /// Where limits cannot be kept, the least bad schedule is wanted first, and its cost only roughly.
        strained_cost_share: f64 = 5e-3,
        /// Rounds in the last stage before the limits come first, as discrete choices may never let the cost settle.
        pressing_after_rounds: usize = 25,
        /// They also come first once fewer rounds than this are left, which ρ needs to grow.
        pressing_rounds_left: usize = 12,
        /// Rounds kept for the last stage when the budget runs short.
        reserved_rounds: usize = 25,
        /// Right after rounding, the duals overshoot, and would lead the next stage astray.
        min_iterations_after_rounding: usize = 5,
        /// The relaxation starts furthest from agreement, so gets more rounds than a stage of rounding.
        max_rounds_relaxed: usize = 40,
        max_rounds_rounded: usize = 10,
        /// Where limits cannot be kept, the stages take no more iterations than this before rounding, and then pressing.
        max_iterations_strained: [usize; 3] = [60, 12, 24],
        /// Within widened limits the least bad schedule stands by, and pressing early would shed load for no gain.
        pressing_after_iterations_widened: usize = 60,
        /// Pressing that has gained nothing for so many iterations never will, as ρ only grows.
        stalled_iterations: usize = 8,
        /// Scarcity can keep a negotiation from settling, so the review waits no longer.
        review_after_rounds: usize = 20,
        /// A price above this multiple of the tariff says that load is probably being shed.
        review_price_multiple: f64 = 8.0,
        /// A binary that was rounded down is tried at 1 if, set free, it rises past this; less is not worth two solves.
        review_min_binary: f64 = 0.05,
    }

    /// The search for better commitments, once a negotiation has agreed.
    TRIALS: TrialSettings {
        /// A rolling plan is searched only for a gap of this many times the one wanted, or every plan would cost as the first.
        following_gap_multiple: f64 = 10.0,
        /// Within this many times the gap wanted there is little to find, so trials get only this share of their rounds.
        narrow_gap_multiple: f64 = 2.0,
        narrow_budget_share: f64 = 0.36,
        /// How stiff the others are taken to be, as multiples of the usual ρ, in turn. Held still, any gain is certain;
        /// the more they are taken to give way, the more is found, and the more of it fails its trial.
        stiffnesses: [f64; 6] = [f64::INFINITY, 1.0, 3.0, 0.1, 1.0, 0.1],
        /// At these of those they give way only as stores do, and draw the same energy over the plan. Under a demand
        /// charge, any other would count on their lowering every step at once.
        shifting_levels: [usize; 2] = [1, 3],
        /// Failed trials before the next of those.
        failures_per_stiffness: usize = 2,
        /// A candidate must promise this share of the cost, which is above the error of an agreed one.
        min_gain_share: f64 = 6e-4,
        /// A search may miss this share of that.
        search_gap_share: f64 = 0.5,
        /// One microgrid's search finds its answer in so many nodes. More would only go to proving that there is no better.
        search_nodes: u64 = 24,
        /// A candidate may move the exchange by this many times its size, which is more than any unit can.
        reach_sizes: f64 = 4.0,
        /// The others are taken to give way by no more than this many times their size.
        others_reach_sizes: f64 = 1.5,
        /// The duals need this many iterations to tell what a candidate costs, and it keeps its direction as long.
        min_iterations: usize = 6,
        /// A microgrid's search for its bound may use this share of the gap wanted, so that together they can close it.
        bound_gap_share: f64 = 0.25,
        /// Within widened limits, a bound is asked for this often. Each costs every microgrid a solve.
        iterations_per_bound: usize = 4,
        /// A trial is given up once its Lagrangian is above the best cost by this many times what is at stake.
        hopeless_stakes: f64 = 2.0,
        /// One that has not won by then is not going to by much.
        max_rounds: usize = 40,
        /// No trial runs past these message rounds, under ADMM and among peers: about five times a usual negotiation.
        admm_budget_rounds: usize = 250,
        peer_budget_rounds: usize = 600,
        /// Before the limits are widened, trials may use only this share of that, as a second negotiation follows.
        strained_budget_share: f64 = 0.55,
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
        /// Backward and forward sweeps of the AC check. Each gains about a digit, short of a collapse.
        check_sweeps: usize = 3,
    }
}
