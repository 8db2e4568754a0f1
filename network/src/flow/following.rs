//! How a flow responds where tap changers keep their voltages in the middle of their bands.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use super::adjoint::Adjoint;
use super::control::pick;
use super::sensitivity::direction;
use super::slopes::{Slopes, Tapping};
use super::{Sensitivities, magnitude};
use crate::{BASE_KVA, FlowError, Pick, TapControl, TapSetting, Terminal};

/// A step is taken to do this much more than it does, as a share of what its control expects. So two regulators in
/// parallel share their work, and one that has no effect runs to its end.
const RIDGE: f64 = 1e-6;

/// The tap changers that follow their controls.
#[derive(Default)]
pub(super) struct Followers {
    each: Vec<Follower>,
    /// The steps that raise each one's voltage by a volt and leave the others', a column for each.
    steps_per_volt: DMatrix<f64>,
}

struct Follower {
    regulator: usize,
    half_band_v: f64,
    /// Of the voltage that its control goes by, with all taps still.
    adjoint: Adjoint,
}

/// One phase of the terminal at which a control measures its current.
struct Ammeter {
    /// Its weight is the amperes in 1 pu.
    at: Tapping,
    amperes: Complex64,
}

impl Followers {
    pub fn new(around: &Sensitivities) -> Result<Self, FlowError> {
        let (model, following) = (around.model, &around.loading.following);
        let (mut each, mut volts_per_step) = (Vec::new(), DMatrix::zeros(following.len(), following.len()));
        for (row, &regulator) in following.iter().enumerate() {
            let held = model.regulators[regulator].band_held(model.positions[regulator]);
            let (control, setting) = held.ok_or(FlowError::Mismatched { part: "regulator positions" })?;
            let slopes = around.compensated_slopes(control, setting);
            for (column, &moved) in following.iter().enumerate() {
                volts_per_step[(row, column)] = slopes.per_step(moved);
            }
            // A regulator that is fed from the side that it measures has next to no effect there, of either sign. Its
            // control does not know that, and steps the usual way to the end of its range.
            if volts_per_step[(row, row)] * control.volts_per_step < 0.0 {
                volts_per_step[(row, row)] = 0.0;
            }
            volts_per_step[(row, row)] += RIDGE * control.volts_per_step;
            each.push(Follower { regulator, half_band_v: setting.band_v / 2.0, adjoint: slopes.adjoint });
        }
        let Some(first) = each.first() else { return Ok(Self::default()) };
        let name = model.regulators[first.regulator].id();
        let defect = "a control whose voltage its tap does not move";
        Ok(Self { steps_per_volt: volts_per_step.try_inverse().ok_or(FlowError::BadElement { name, defect })?, each })
    }

    /// The steps that raise their voltages by `volts`.
    pub fn steps_for(&self, volts: Vec<f64>) -> DVector<f64> {
        &self.steps_per_volt * DVector::from_vec(volts)
    }

    /// Adds to `slopes` what follows from the steps with which they keep their voltages as they are.
    pub fn add_response(&self, slopes: &mut Slopes) {
        if self.each.is_empty() {
            return;
        }
        let per_step = self.each.iter().map(|follower| slopes.per_step(follower.regulator)).collect();
        let per_volt = self.steps_per_volt.tr_mul(&DVector::from_vec(per_step));
        for (follower, per_volt) in self.each.iter().zip(&per_volt) {
            slopes.adjoint.subtract(&follower.adjoint, *per_volt);
            slopes.deadband += per_volt.abs() * follower.half_band_v;
        }
    }
}

impl Sensitivities<'_> {
    /// Of the voltage that a control takes its load centre to have.
    fn compensated_slopes(&self, control: &TapControl, setting: &TapSetting) -> Slopes<'_> {
        let model = self.model;
        let legs = control.sensor.legs.iter().map(|leg| leg.0.map(|node| model.node_or_ground(node)));
        let legs: Vec<[usize; 2]> = legs.collect();
        let volts_per_pu = |[from, to]: [usize; 2]| 1000.0 * model.base_kv.get(from.min(to)).unwrap_or(&0.0);
        let leg_volts = |leg: &[usize; 2]| (self.voltages[leg[0]] - self.voltages[leg[1]]) * volts_per_pu(*leg);
        let volts: Vec<Complex64> = legs.iter().map(leg_volts).collect();
        let picked = pick(&volts, control.sensor.pick).0;
        let phases = if control.sensor.pick == Pick::Mean { 0..legs.len() } else { picked..picked + 1 };

        let (mut by_voltage, mut tappings) = (vec![Complex64::ZERO; self.voltages.len()], Vec::new());
        let line_ohm = Complex64::new(setting.line_drop_ohm[0], setting.line_drop_ohm[1]);
        let share = (phases.len() as f64).recip();
        for phase in phases {
            let Ammeter { at, amperes } = self.ammeter(control.terminal, phase);
            let along = direction(volts[phase] + line_ohm * amperes) * share;
            by_voltage[legs[phase][0]] += along * volts_per_pu(legs[phase]);
            by_voltage[legs[phase][1]] -= along * volts_per_pu(legs[phase]);
            let per_ampere = line_ohm.conj() * along - setting.magnitude_drop_ohm * share * direction(amperes);
            if magnitude(per_ampere) > 0.0 {
                let tapping = Tapping { weight: at.weight * per_ampere, ..at };
                self.add_terminal_slopes(&mut by_voltage, control.terminal, tapping);
                tappings.push(tapping);
            }
        }
        self.slopes_at_fixed_taps(by_voltage, Complex64::ZERO, tappings)
    }

    fn ammeter(&self, terminal: Terminal, phase: usize) -> Ammeter {
        let (place, conductor, current, kv) = match terminal {
            Terminal::Branch { branch, end } => {
                let section = &self.model.sections[branch.0];
                let current = section.currents(section.nodes.map(|node| self.voltages[node]))[end as usize];
                (branch.0, end as usize, current, 3.0 * self.model.base_kv[section.nodes[end as usize]])
            }
            Terminal::Element { element, terminal } => {
                let primitive = &self.model.primitives[element.0];
                let conductor = terminal * primitive.width + phase;
                let current = primitive.currents(|node| self.voltages[node])[conductor];
                (element.0, conductor, current, primitive.base_kv[conductor])
            }
        };
        let weight = Complex64::from(BASE_KVA / kv);
        Ammeter { at: Tapping { place, conductor, weight }, amperes: current * weight }
    }

    /// Adds the slopes of `weight · I` into one conductor of a terminal.
    fn add_terminal_slopes(&self, slopes: &mut [Complex64], terminal: Terminal, tapping: Tapping) {
        let Tapping { place, conductor, weight } = tapping;
        let Terminal::Branch { end, .. } = terminal else {
            return self.add_current_slopes(slopes, place, conductor, weight);
        };
        let section = &self.model.sections[place];
        for (node, admittance) in section.nodes.into_iter().zip(section.admittances(end)) {
            slopes[node] += admittance.conj() * weight;
        }
    }
}
