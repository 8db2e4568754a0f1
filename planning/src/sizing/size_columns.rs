//! A candidate's size in the model.

use mmgsim_microgrid::Size;
use mmgsim_scenarios::Candidate;
use mmgsim_solver::Model;

use super::choice::Choice;

/// A candidate's columns in its PCC's model. Each is a share of the most.
#[derive(Clone, Copy)]
pub(super) struct SizeColumns {
    pub pcc: usize,
    pub installed: usize,
    pub power: usize,
    pub energy: usize,
}

impl SizeColumns {
    pub(super) fn all(&self) -> [usize; 3] {
        [self.installed, self.power, self.energy]
    }
}

pub(super) fn capital_terms(choice: &Choice, size: &SizeColumns) -> [(usize, f64); 3] {
    let (Candidate { cost, cost_per_kw, cost_per_kwh, .. }, Size { kw, kwh }) = (choice.table, choice.most);
    [(size.installed, *cost), (size.power, cost_per_kw * kw), (size.energy, cost_per_kwh * kwh)]
}

/// Adds a candidate's size, with its ranges and its yearly cost.
pub(super) fn add_size(model: &mut Model, choice: &Choice, scale: f64) -> SizeColumns {
    let Choice { least, most, .. } = *choice;
    let installed = model.add_column(f64::from(!choice.is_optional), 1.0, 0.0);
    let mut add_share = |least: f64, most: f64, upkeep: f64| {
        let share = model.add_column(0.0, 1.0, scale * upkeep * most);
        if least == most {
            model.add_row(0.0, vec![(installed, -1.0), (share, 1.0)], 0.0);
        } else {
            model.add_row(f64::NEG_INFINITY, vec![(installed, -1.0), (share, 1.0)], 0.0);
            model.add_row(f64::NEG_INFINITY, vec![(installed, least / most), (share, -1.0)], 0.0);
        }
        share
    };
    let power = add_share(least.kw, most.kw, choice.table.upkeep_per_kw);
    let energy = add_share(least.kwh, most.kwh, choice.table.upkeep_per_kwh);
    let mut ratio_row = |lower: f64, hours: f64, upper: f64| {
        model.add_row(lower, vec![(power, -hours * most.kw / most.kwh), (energy, 1.0)], upper);
    };
    match choice.hours {
        Some([shortest, longest]) if shortest == longest => ratio_row(0.0, shortest, 0.0),
        Some([shortest, longest]) => {
            ratio_row(0.0, shortest, f64::INFINITY);
            ratio_row(f64::NEG_INFINITY, longest, 0.0);
        }
        None => {}
    }
    let size = SizeColumns { pcc: choice.site, installed, power, energy };
    for (column, capital) in capital_terms(choice, &size) {
        model.columns[column].cost += scale * choice.recovery * capital;
    }
    size
}
