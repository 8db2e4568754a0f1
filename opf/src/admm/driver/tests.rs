//! The driver against scripted parties, whose schedules cost what each test says.

use std::convert::Infallible;

use super::*;
use crate::Objective;

const WANTED_GAP: f64 = 1e-3;

/// What the parties reach under one set of commitments.
#[derive(Clone, Copy)]
struct Outcome {
    cost: f64,
    penalty: f64,
    /// The share of the cost that the residuals never fall below.
    residual_share: f64,
    /// What an AC flow finds that the summary does not.
    unforeseen_excess_pu: f64,
}

fn costing(cost: f64) -> Outcome {
    Outcome { cost, penalty: 0.0, residual_share: 0.0, unforeseen_excess_pu: 0.0 }
}

/// Parties whose residuals halve in every iteration after a change.
struct Scripted {
    present: Outcome,
    bound: f64,
    /// What the searches find, in order.
    candidates: Vec<Outcome>,
    within_widened_limits: Outcome,
    max_iterations: usize,
    iterations: usize,
    since_change: i32,
    stage: Stage,
    trials: Vec<Commitments>,
    kept_cost: Option<f64>,
    forced_iterations: usize,
}

impl Scripted {
    fn new(rounded: Outcome, bound: f64) -> Self {
        Self {
            present: rounded,
            bound,
            candidates: Vec::new(),
            within_widened_limits: rounded,
            max_iterations: 500,
            iterations: 0,
            since_change: 0,
            stage: Stage::Relaxed,
            trials: Vec::new(),
            kept_cost: None,
            forced_iterations: 0,
        }
    }

    fn negotiate(&mut self) -> Ending {
        let horizon = Horizon {
            steps: Vec::new(),
            firm_steps: 0,
            step_hours: 1.0,
            pcc_sizes_kw: vec![100.0],
            limit_penalty: 100.0,
            margin_price: None,
            sparing_price: None,
            shaping: Default::default(),
            positions: Vec::new(),
            usual_price: Default::default(),
        };
        let first_stage = if self.max_iterations > 1 { Stage::Relaxed } else { Stage::Integral };
        let scope = Scope { first_stage, can_go_back: true, can_try: true, has_last_plan: false, gap: WANTED_GAP };
        let mut driver = Driver::new(&horizon, scope, self);
        let Ok(()) = driver.run();
        driver.ending()
    }
}

impl Parties for Scripted {
    type Error = Infallible;
    const PATIENCE: usize = 1;

    fn iterations_done(&self) -> usize {
        self.iterations
    }

    fn iterations_left(&self) -> usize {
        self.max_iterations.checked_sub(self.iterations).expect("the budget is kept")
    }

    fn iterate(&mut self, iteration: Iteration, _: bool) -> Result<RoundSummary, Infallible> {
        if std::mem::replace(&mut self.stage, iteration.stage) != iteration.stage {
            self.since_change = 0;
        }
        self.iterations += 1;
        self.since_change += 1;
        self.forced_iterations += usize::from(iteration.forces_feasibility);
        let Outcome { cost, penalty, residual_share, .. } = self.present;
        Ok(RoundSummary {
            cost,
            objective: Objective { cost, penalty },
            lagrangian: cost + penalty,
            bound: iteration.wants_bound.map(|_| self.bound),
            residual_value: cost * residual_share.max(0.5f64.powi(self.since_change)),
            fractional_count: usize::from(iteration.stage == Stage::Relaxed),
            is_complete: true,
            ..RoundSummary::default()
        })
    }

    fn unforeseen_excess_pu(&self) -> f64 {
        self.present.unforeseen_excess_pu
    }

    fn keep(&mut self) {
        self.kept_cost = Some(self.present.cost);
    }

    fn fix_taps(&mut self) -> Result<bool, Infallible> {
        Ok(false)
    }

    fn search(&mut self, _: Flexibility, _: f64) -> Result<bool, Infallible> {
        self.iterations += 1;
        Ok(!self.candidates.is_empty())
    }

    fn begin_trial(&mut self, commitments: Commitments) -> Result<(), Infallible> {
        self.trials.push(commitments);
        self.since_change = 0;
        self.present = match commitments {
            Commitments::LeastBad => self.within_widened_limits,
            _ => self.candidates.remove(0),
        };
        Ok(())
    }
}

#[test]
fn a_closed_gap_ends_the_negotiation_without_a_trial() {
    let mut parties = Scripted { candidates: vec![costing(900.0)], ..Scripted::new(costing(1000.0), 999.5) };
    assert_eq!(parties.negotiate(), Ending { convergence: Convergence::Agreed, gap: Some(0.0005) });
    // 2⁻⁸ is the first share below 0.4 %, and 2⁻¹³ the first below 0.02 %.
    assert_eq!((parties.iterations, parties.trials.len()), (8 + 13, 0));
}

#[test]
fn a_dearer_candidate_is_given_up_and_a_cheaper_one_kept() {
    let candidates = vec![costing(1100.0), costing(950.0), costing(940.0)];
    let mut parties = Scripted { candidates, ..Scripted::new(costing(1000.0), 950.0) };
    assert_eq!(parties.negotiate(), Ending { convergence: Convergence::Agreed, gap: Some(0.0) });
    assert_eq!((parties.kept_cost, parties.trials.len()), (Some(950.0), 2));
}

#[test]
fn a_cheaper_candidate_that_the_ac_flow_refutes_is_not_kept() {
    let candidates = vec![Outcome { unforeseen_excess_pu: 0.01, ..costing(900.0) }];
    let mut parties = Scripted { candidates, ..Scripted::new(costing(1000.0), 900.0) };
    assert_eq!(parties.negotiate(), Ending { convergence: Convergence::Agreed, gap: Some(0.1) });
    assert_eq!(parties.kept_cost, Some(1000.0));
}

#[test]
fn residuals_above_the_stated_share_are_never_agreed() {
    for (residual_share, convergence) in
        [(1.9e-4, Convergence::Agreed), (2.1e-4, Convergence::Rough), (4.1e-3, Convergence::Unsettled)]
    {
        let mut parties = Scripted::new(Outcome { residual_share, ..costing(1000.0) }, 1000.0);
        assert_eq!(parties.negotiate().convergence, convergence);
        assert_eq!(parties.forced_iterations > 0, convergence != Convergence::Agreed);
    }
}

#[test]
fn a_winning_trial_does_not_inherit_the_agreement_of_the_schedule_that_it_beat() {
    let candidates = vec![Outcome { residual_share: 1e-3, ..costing(900.0) }];
    let mut parties = Scripted { candidates, ..Scripted::new(costing(1000.0), 900.0) };
    assert_eq!(parties.negotiate().convergence, Convergence::Rough);
    assert_eq!(parties.kept_cost, Some(900.0));
}

#[test]
fn limits_that_cannot_be_kept_are_widened_once() {
    let strained = Outcome { penalty: 500.0, ..costing(1000.0) };
    let mut parties = Scripted { within_widened_limits: costing(980.0), ..Scripted::new(strained, 980.0) };
    assert_eq!(parties.negotiate(), Ending { convergence: Convergence::Agreed, gap: Some(0.0) });
    assert_eq!((parties.kept_cost, parties.trials), (Some(980.0), vec![Commitments::LeastBad]));
}

#[test]
fn any_budget_is_kept_and_ends_on_an_integral_schedule() {
    for max_iterations in 1..150 {
        let never_settling = Outcome { residual_share: 0.1, ..costing(1000.0) };
        let candidates = vec![never_settling; 20];
        let mut parties = Scripted { max_iterations, candidates, ..Scripted::new(never_settling, 900.0) };
        assert_eq!(parties.negotiate(), Ending { convergence: Convergence::Unsettled, gap: None });
        assert!(parties.iterations <= max_iterations && parties.kept_cost.is_some(), "{max_iterations}");
    }
}
