//! Generators that hold a voltage, within their reactive limits.

use nalgebra::DVector;

use super::loading::Loading;
use super::{PowerFlow, Sensitivities, TOLERANCE_PU, Voltages};
use crate::FlowError;

/// Newton's method needs about four rounds, and a few more for each change in which generators are at a limit.
const MAX_ROUNDS: usize = 60;
/// The flows themselves are only so exact.
const HELD_TOLERANCE_PU: f64 = 20.0 * TOLERANCE_PU;

impl PowerFlow {
    /// From the `voltages` that `loading` gives, to those at which every generator holds its voltage or is at a limit.
    pub(super) fn hold_within_limits(&self, loading: &mut Loading, voltages: Voltages) -> Result<Voltages, FlowError> {
        if self.model.wiring.holders.is_empty() {
            self.release_at_limits(loading, voltages)
        } else {
            self.hold_mean_voltages(loading, voltages)
        }
    }

    /// On a balanced feeder, as in pandapower: a generator that passes a limit stays at it.
    fn release_at_limits(&self, loading: &mut Loading, mut voltages: Voltages) -> Result<Voltages, FlowError> {
        let limits = &self.model.wiring.held_limits;
        let mut may_pass = limits
            .iter()
            .zip(&loading.held_pu)
            .any(|([least, most], held)| held.is_some() && (least.is_finite() || most.is_finite()));
        while std::mem::take(&mut may_pass) {
            for (node, needed) in self.model.holding_powers(loading, &voltages) {
                let given = needed.max(limits[node][0]).min(limits[node][1]);
                if given != needed {
                    loading.powers[node].im += given;
                    loading.held_pu[node] = None;
                    may_pass = true;
                }
            }
            if may_pass {
                voltages = self.solve_again(loading, voltages)?;
            }
        }
        Ok(voltages)
    }

    /// On an unbalanced feeder: Newton's method on the reactive powers, with a flow inside each round.
    fn hold_mean_voltages(&self, loading: &mut Loading, mut voltages: Voltages) -> Result<Voltages, FlowError> {
        let holders = &self.model.wiring.holders;
        let mut given = vec![0.0_f64; holders.len()];
        for _ in 0..MAX_ROUNDS {
            for (holder, given) in holders.iter().zip(&mut given) {
                *given = given.max(holder.limits[0]).min(holder.limits[1]);
                let per_leg = *given / holder.legs.len() as f64;
                loading.legs[holder.legs.clone()].iter_mut().for_each(|leg| leg.power.im = -per_leg);
            }
            voltages = self.solve_again(loading, voltages)?;
            let shortfalls: Vec<f64> =
                holders.iter().map(|holder| holder.v_pu - holder.voltage(&loading.legs, &voltages)).collect();
            let can_help =
                |place: &usize| given[*place] != holders[*place].limits[usize::from(shortfalls[*place] > 0.0)];
            loading.holding = (0..holders.len()).filter(can_help).collect();
            if loading.holding.iter().all(|place| shortfalls[*place].abs() < HELD_TOLERANCE_PU) {
                return Ok(voltages);
            }
            self.move_holders(loading, &voltages, &shortfalls, &mut given)?;
        }
        let [from, to] = loading.legs[holders[0].legs.start].nodes;
        let (bus, label) = self.model.place(from.min(to));
        Err(FlowError::BadBus { bus, label, defect: "a generator that cannot settle on the voltage that it holds" })
    }

    /// One Newton step. A generator that it would take past a limit stops there, and the others make up for it.
    fn move_holders(
        &self,
        loading: &Loading,
        voltages: &Voltages,
        shortfalls: &[f64],
        given: &mut [f64],
    ) -> Result<(), FlowError> {
        let mut response = Sensitivities::new(&self.model, loading.clone(), voltages.clone())?.held_response;
        let wanted = DVector::from_vec(loading.holding.iter().map(|place| shortfalls[*place]).collect());
        let mut moves = &response * wanted;
        loop {
            let excess = |row: usize| {
                let place = loading.holding[row];
                let [least, most] = self.model.wiring.holders[place].limits;
                let aim = given[place] + moves[row];
                if response[(row, row)] == 0.0 { 0.0 } else { aim - aim.max(least).min(most) }
            };
            let worst = (0..moves.len()).max_by(|one, other| excess(*one).abs().total_cmp(&excess(*other).abs()));
            let Some((row, excess)) = worst.map(|row| (row, excess(row))).filter(|(_, excess)| excess.abs() > 0.0)
            else {
                break;
            };
            // Let that generator's voltage go by as much as brings it back to its limit, and fix its power there.
            let column = response.column(row) / response[(row, row)];
            moves -= &column * excess;
            response -= &column * response.row(row);
            response[(row, row)] = 0.0;
        }
        for (place, change) in loading.holding.iter().zip(&moves) {
            let [least, most] = self.model.wiring.holders[*place].limits;
            let aim = given[*place] + change;
            let limit =
                [least, most].into_iter().find(|limit| (aim - limit).abs() < f64::EPSILON.sqrt() * change.abs());
            given[*place] = limit.unwrap_or(aim);
        }
        Ok(())
    }

    fn solve_again(&self, loading: &Loading, start: Voltages) -> Result<Voltages, FlowError> {
        let sources = start[self.model.free..].to_vec();
        self.voltages(loading, &sources, Some(start))
    }
}
