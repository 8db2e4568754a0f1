//! The solver's tuning constants, each with its reason. The user sets none of them.

/// Declares settings types and one instance of each, stating a field's reason, name, type and value once.
/// A field without a reason shares that of the one before.
#[doc(hidden)]
#[macro_export]
macro_rules! settings {
    ($(#[$doc:meta] $instance:ident: $name:ident { $($(#[$why:meta])* $field:ident: $type:ty = $value:expr,)+ })+) => {$(
        #[$doc]
        pub(crate) struct $name { $($(#[$why])* pub $field: $type,)+ }
        pub(crate) const $instance: $name = $name { $($field: $value,)+ };
    )+};
}

/// A binary this close to 0 or 1 is integral: an interior-point method never quite reaches a bound.
pub const INTEGRALITY_TOLERANCE: f64 = 1e-3;
/// The node limit of a search for which the user sets none. The answer settles long before the bound does.
pub const DEFAULT_NODES: u64 = 200;

/// One stage of rounding: fractional binaries up to `down` become 0, and those from `up` become 1.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs)]
pub struct Rounding {
    pub down: f64,
    pub up: f64,
}

impl Rounding {
    /// The stage that makes only the sure choices.
    pub const SURE: Self = Self { down: 0.1, up: 0.8 };
    /// The stage that leaves no binary free.
    pub const INTEGRAL: Self = Self { down: 0.15, up: 0.15 };
}

settings! {
    /// The convex solve: presolve, scaling and the fallback to Clarabel.
    CONVEX: ConvexSettings {
        /// Bounds this close differ only by floating-point error.
        tol_bound: f64 = 1e-9,
        /// A smaller relative violation of a row may come from the inexactness of an earlier solve, so is not
        /// infeasible.
        tol_infeasible: f64 = 1e-6,

        /// The duality gap is a sum over the rows, so a larger problem is just as exact in each row at a wider gap.
        tol_gap_per_row: f64 = 1e-11,
        /// The gap's tolerance stays between the usual one of an interior-point method and the search's for optimality.
        tol_gap_range: [f64; 2] = [1e-8, SEARCH.gap_optimal],
        /// Looser than Clarabel's own, since every row is scaled to about one.
        fallback_tol_feas: f64 = 1e-7,
        /// There is nothing to try after Clarabel, so it gets many iterations.
        fallback_max_iter: u32 = 300,
        /// A larger layout is seldom used twice, and many points would hold on to one each.
        max_kept_entries: usize = 500_000,
        /// Column scales stay within these multiples of the usual, so that an odd bound cannot spoil the conditioning.
        scale_range: [f64; 2] = [1e-3, 1e3],
        /// After a failure, the unit of cost is raised to this share of the largest cost. Doing so from the start would
        /// blur the small costs that negotiations on a stiff feeder turn on.
        retry_cost_scale_share: f64 = 1e-6,
        /// Finding the bounds that a row implies takes time in the square of its length.
        max_implying_terms: usize = 16,
        /// Keeps a square in perspective form finite while its switch is off.
        min_switch: f64 = 1e-6,
    }

    /// The interior-point method. Rows, columns and costs are all scaled to about one.
    INTERIOR: InteriorSettings {
        /// The primal residual may be this share of the largest variable, and the dual residual of the largest
        /// multiplier.
        tol_residual: f64 = 1e-8,
        /// The residuals may add this share of the gross cost to the gap. Rounding errors rule out a tolerance as tight
        /// as that of the complementarity gap.
        tol_residual_gap: f64 = 1e-6,
        /// No step aims below this share of the gap's tolerance, or rounding errors would take iterates out of their
        /// cones.
        final_gap_share: f64 = 0.1,
        /// A solve that stalls within these reduced tolerances is almost solved, and is not passed to Clarabel.
        tol_almost_residual: f64 = 1e-6,
        tol_almost_gap: f64 = 1e-5,
        /// About twice what the largest plans need. One that takes more has stalled, or has no answer.
        max_iterations: usize = 100,
        /// A solve whose step is shorter than this has stalled.
        min_step: f64 = 1e-6,
        /// The fraction of the way to the boundary that a step takes. It is larger after a more successful predictor.
        step_share_range: [f64; 2] = [0.99, 0.999],
        /// Added to the diagonal, so that any order of elimination works. It slows convergence, and keeps the optimum.
        regularisation: f64 = 1e-8,
        /// Eliminating a row adds entries in the square of its length, so a longer row stays in the Newton system.
        max_eliminated_terms: usize = 8,
        /// A cold start's complementarity product, as a multiple of the typical cost. A value that is too high wastes
        /// an iteration or two, and one that is too low wastes many.
        cold_product_share: f64 = 3.0,
        /// A warm start's complementarity product is this share of its residual to the power 1.5.
        warm_product_share: f64 = 0.3,
        /// With a smaller product, a warm start is too near the boundary to take a step.
        warm_min_product: f64 = 1e-6,
        /// That residual is averaged over at most this many rows, because a few large errors shorten every step,
        /// however many other rows are exact.
        warm_max_sharing_rows: f64 = 300.0,
        /// A bound with less slack is active. A solve leaves active bounds much nearer, and inactive ones much further.
        warm_reached_slack: f64 = 1e-6,
        /// A slack is at most about one, while multipliers reach well above the median cost.
        multiplier_per_slack: f64 = 10.0,
        /// A pass over fewer entries is over before another thread has taken up its share.
        chunk_length: usize = 8192,
    }

    /// The factors of its Newton system.
    FACTORS: FactorSettings {
        /// Columns are stored together while no more than this share of their block is zeros. Dense work is quicker.
        max_zero_share: f64 = 0.2,
        /// A wider block no longer fits the processor's nearest caches.
        max_width: usize = 32,
        /// A smaller pivot is floating-point error. The substitute, which is Clarabel's, lets the next steps mend that.
        min_pivot: f64 = 1e-13,
        substitute_pivot: f64 = 2e-7,
        /// A row of this length does not yet slow the ordering.
        max_ordered_length: usize = 300,
        /// A smaller system is factorised before its parts could be handed out.
        min_divided_size: usize = 10_000,
        /// No subtree of a part takes more than this share of the work. Smaller ones would keep more threads busy, but
        /// leave more to the border, which has only one.
        max_subtree_share: f64 = 0.0625,
        /// Handling a column costs as much as so many more entries would.
        column_overhead_entries: usize = 3,
        /// Fewer updates of the border are not worth another thread.
        min_shared_updates: usize = 512,
    }

    /// Rounding, and the propagation of its choices.
    DIVE: DiveSettings {
        /// The stages favour rounding up: switching a unit on wastes a bounded sum, but leaving it off can cost any
        /// amount.
        stages: [Rounding; 4] =
            [Rounding::SURE, Rounding { down: 0.2, up: 0.6 }, Rounding { down: 0.3, up: 0.45 }, Rounding::INTEGRAL],
        /// From this size the first stages are left out: each is a long solve, and errors matter little among so many.
        large_columns: usize = 20_000,
        large_skipped_stages: usize = 2,
        /// A column of an SOS1 pair is zero below this share of its bound, as the convex solve never gives an exact
        /// zero.
        tol_sos1: f64 = 1e-6,
        /// Implied bounds gather floating-point error from row to row.
        propagation_tol: f64 = 1e-6,
        /// Long rows imply next to nothing and cost much.
        propagation_max_terms: usize = 300,
        /// Rows can narrow each other without end, so visits are limited, with more for each row started from.
        propagation_visits: usize = 5000,
        propagation_visits_per_row: usize = 10,
        /// A range that keeps more than this share of its width is not worth passing on.
        propagation_max_width_share: f64 = 0.98,
    }

    /// RINS and outer approximation.
    SEARCH: SearchSettings {
        /// A gap this small counts as none: the convex solves prove no more.
        gap_optimal: f64 = 1e-6,
        /// Past the time limit, a first answer is still worth this long a wait.
        grace_seconds: u64 = 3,
        /// A gap of zero could never be proved.
        gap_min: f64 = 1e-7,
        /// A cost near zero would make any gap seem vast.
        gap_min_base: f64 = 1e-3,
        /// The bound is usually looser than the answer, so heuristics run down to this share of the gap wanted.
        heuristics_above_gap_share: f64 = 0.125,
        /// A branching solves two nodes. Once the tree has improved on the dive, further search seldom improves on
        /// that.
        branchings_after_gain: u64 = 8,
        /// Where few choices are open, so many branchings close the gap, and save setting up a MILP.
        branchings_for_bound: u64 = 6,
        /// RINS searches few choices, so can afford to look for this share of the gap wanted.
        rins_gap_share: f64 = 0.0625,
        /// A smaller solve is over before another thread has woken.
        parallel_min_columns: usize = 1000,
        /// A MILP and its cuts may each use this share of the gap wanted, so that together they can close it.
        milp_gap_share: f64 = 0.25,
        /// Ends a search whose cuts have stopped helping.
        milp_max_count: usize = 30,
        /// Even a MILP that ends at its root takes time, so each is charged enough nodes to allow only about this many.
        milps_per_node_limit: u64 = 8,
        /// Under a small node limit, each MILP is charged at least this many nodes.
        milp_min_nodes: u64 = 12,
        /// Where cuts are placed around the relaxed optimum, in multiples of their spacing. Integral answers lie near
        /// it, but seldom on it.
        cut_offsets: &'static [f64] = &[0.0, -1.0, 1.0, -3.0, 3.0],
        /// Where a switch is smaller than this, the ratio of its square's column to it is numerical noise.
        cut_min_switch: f64 = 1e-4,
        /// A tangent within this many spacings of another adds a row and no accuracy.
        cut_min_spacings: f64 = 0.05,
        /// A cone begins as an octagon, which bounds it with few rows.
        cone_first_cuts: u32 = 8,
        /// A point within this share of the radius is far from binding, and needs no cut.
        cone_min_radius_share: f64 = 0.9,
        /// Cuts this far apart overstate a radius by about 0.1 %.
        cone_spacing_rad: f64 = 0.1,
        /// Cuts nearer than this are as good as parallel.
        cone_min_spacing_rad: f64 = 1e-4,
        /// A smaller sine or cosine is floating-point error, which HiGHS warns of.
        cone_min_coefficient: f64 = 1e-9,
    }
}

impl ConvexSettings {
    /// The gap at which a program with so many `rows` is solved, as a share of its cost.
    pub(crate) fn tol_gap(&self, rows: usize) -> f64 {
        (self.tol_gap_per_row * rows as f64).clamp(self.tol_gap_range[0], self.tol_gap_range[1])
    }
}
