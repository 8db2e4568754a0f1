//! Local regulation as a plan can count on it. Real taps stop anywhere in their bands, which no slope can tell. Here
//! they have no steps, and each holds the middle of its band, so the flow is smooth.

use std::collections::HashSet;

use super::{Readings, Settled};
use crate::flow::{Flow, PowerFlow};
use crate::{FlowError, Snapshot};

/// Newton's method needs about three, and a few more for each capacitor that switches or tap that reaches its end.
const MAX_ITERATIONS: usize = 60;
/// A voltage is on target within this share of it, which is far below any tolerance of a plan.
const TOLERANCE: f64 = 1e-7;
/// The flows on the way need only be exact enough to tell that.
const PASSING_TOLERANCE_PU: f64 = TOLERANCE / 10.0;

/// A tap changer that can move towards the middle of its band.
struct Pursuit {
    regulator: usize,
    short_v: f64,
    is_on_target: bool,
}

impl PowerFlow {
    /// Solves `snapshot` with each tap changer that can at the middle of its band. Other controls act as in
    /// [`Self::settle`]. The slopes of the flow hold the tap changers' response.
    pub fn regulate(&self, snapshot: &Snapshot, warm: Option<&Flow>) -> Result<Settled, FlowError> {
        self.check_controls()?;
        let (mut power_flow, mut snapshot) = (self.passing(self.effort.tolerance_pu), snapshot.clone());
        let mut last: Option<Flow> = None;
        let mut visited = HashSet::new();
        let mut iterations = 0;
        loop {
            let (mut flow, are_inverters_settled) =
                power_flow.settle_inverters(&mut snapshot, last.as_ref().or(warm))?;
            let pursuits = Readings { power_flow: &power_flow, flow: &flow, hour_of_day: 0.0 }.pursuits();
            flow.loading.following = pursuits.iter().map(|pursuit| pursuit.regulator).collect();
            let next = if pursuits.iter().all(|pursuit| pursuit.is_on_target) {
                let switched =
                    Readings { power_flow: &power_flow, flow: &flow, hour_of_day: snapshot.hour_of_day }.switch()?;
                switched.filter(|next| visited.insert(next.positions().to_vec()))
            } else {
                Some(power_flow.pursue(&flow, &pursuits)?)
            };
            iterations += 1;
            match next {
                Some(next) if iterations < MAX_ITERATIONS => {
                    (power_flow, last) = (next.passing(PASSING_TOLERANCE_PU), Some(flow));
                }
                unfinished => {
                    let is_hunting = unfinished.is_some() || !are_inverters_settled;
                    return self.come_to_rest(power_flow, flow, snapshot, is_hunting);
                }
            }
        }
    }

    /// One step of Newton's method, as far as the ranges allow.
    fn pursue(&self, flow: &Flow, pursuits: &[Pursuit]) -> Result<Self, FlowError> {
        let moves = self.linearise(flow)?.followers.steps_for(pursuits.iter().map(|pursuit| pursuit.short_v).collect());
        let mut steps = self.steps().to_vec();
        for (Pursuit { regulator, .. }, change) in pursuits.iter().zip(&moves) {
            steps[*regulator] = self.model.regulators[*regulator].within_range(steps[*regulator] + change);
        }
        self.at_steps(&steps)
    }
}

impl Readings<'_> {
    fn pursuits(&self) -> Vec<Pursuit> {
        let model = &self.power_flow.model;
        let mut pursuits = Vec::new();
        for (place, regulator) in model.regulators.iter().enumerate() {
            let Some((control, setting)) = regulator.band_held(model.positions[place]) else { continue };
            let short_v = setting.target_v - self.compensated_volts(control, setting);
            let end = regulator.range[usize::from(short_v / control.volts_per_step > 0.0)];
            if model.steps[place] != f64::from(end) {
                let is_on_target = short_v.abs() <= TOLERANCE * setting.target_v.abs();
                pursuits.push(Pursuit { regulator: place, short_v, is_on_target });
            }
        }
        pursuits
    }

    /// The feeder after one round of all other controls; nothing if none of them moves.
    fn switch(&self) -> Result<Option<PowerFlow>, FlowError> {
        let model = &self.power_flow.model;
        let (mut positions, mut steps) = (model.positions.clone(), model.steps.clone());
        let is_followed = |place: usize| model.regulators[place].band_held(model.positions[place]).is_some();
        for (place, next) in self.next_positions(&mut vec![false; positions.len()], is_followed).into_iter().enumerate()
        {
            if next != positions[place] {
                (positions[place], steps[place]) = (next, next.step.into());
            }
        }
        (positions != model.positions).then(|| self.power_flow.moved(positions, &steps)).transpose()
    }
}
