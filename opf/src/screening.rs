//! Thins out the limits that are near, where there are too many to take the slopes of each.
//!
//! Every customer of a large feeder is a local minimum of voltage, and those of one street move together. One
//! solve for each PCC and regulator shows which limits do, and one for each series gives all their margins.

use mmgsim_network::{Complex64, Flow, Leg, NodeIndex, Regulation};

use crate::limit_selection::Surroundings;
use crate::margin::{MarginGroup, may_stand_for, source_margins, together};
use crate::settings::{LINEARISATION, TAPS};
use crate::{ForecastUncertainty, Inlet, Limit};

/// What a plan does about a limit, which decides the limits that it can stand for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Duty {
    Kept,
    /// It is an existing breach, and only left no worse.
    Tolerated,
    /// No microgrid has a material effect on it.
    BeyondReach,
}

/// How a limit follows the probes.
pub(crate) struct Probed {
    pub limit: Limit,
    group: Option<MarginGroup>,
    /// With its margin, if the probes tell that.
    excess_pu: f64,
    /// Of unit length; empty where nothing is screened.
    direction: Vec<f64>,
    length_pu: f64,
}

/// The flows after small changes, each of which shows one slope of every limit.
struct Probes<'a> {
    step: &'a Surroundings<'a>,
    probe_kva: f64,
    /// For the kW and the kvar of each PCC, and then for each regulator.
    moves: Vec<Flow>,
    errors: Option<ErrorProbes>,
}

/// They are made only where no control responds to an error, and the loads draw a constant power.
struct ErrorProbes {
    /// For each of the step's uncertainties that moves the feeder's own injections.
    of_series: Vec<Option<Flow>>,
    /// In an inner area.
    of_source: Option<Flow>,
}

/// Takes the limits that are `near`, with their excesses, and returns them worst first. Those are left out that prove
/// to be further than `watch_pu` from their margins.
pub(crate) fn probe(step: &Surroundings, near: Vec<(Limit, f64)>, watch_pu: f64) -> Vec<Probed> {
    let Some(probes) = Probes::new(step, near.len()) else {
        let unprobed =
            |(limit, excess_pu)| Probed { limit, group: None, excess_pu, direction: Vec::new(), length_pu: 0.0 };
        return near.into_iter().map(unprobed).collect();
    };
    let mut probed: Vec<_> = near.into_iter().map(|(limit, excess_pu)| probes.probe(limit, excess_pu)).collect();
    if probes.errors.is_some() {
        probed.retain(|own| own.excess_pu > -watch_pu);
        probed.sort_by(|a, b| b.excess_pu.total_cmp(&a.excess_pu));
    }
    probed
}

impl<'a> Probes<'a> {
    /// Nothing where it is quicker to take the slopes of so many `limits`.
    fn new(step: &'a Surroundings, limits: usize) -> Option<Self> {
        let (network, around) = (&step.conditions.network, step.around);
        let regulators =
            if network.feeder.regulation == Regulation::Fixed { 0 } else { network.feeder.regulators.len() };
        if limits <= 2 * (2 * network.pccs.len() + regulators) {
            return None;
        }
        let (probe_kva, mut moves) = (LINEARISATION.probe_share * step.horizon.total_size_kw(), Vec::new());
        for pcc in &network.pccs {
            moves.extend(
                [Complex64::ONE, Complex64::I].map(|unit| around.after_injection(&pcc.connection, unit * probe_kva)),
            );
        }
        let steps = LINEARISATION.probe_share * TAPS.max_move_steps;
        moves.extend((0..regulators).map(|regulator| around.after_steps(regulator, steps)));

        let of_series = |uncertainty: &ForecastUncertainty| {
            let own = uncertainty.pattern.iter().filter_map(|&(inlet, share)| match inlet {
                Inlet::Own(bus) => Some((Leg::grounded(NodeIndex(bus)), share * LINEARISATION.probe_share)),
                Inlet::Pcc(_) => None,
            });
            uncertainty.series.is_some().then(|| around.after_injections(own))
        };
        let errors = network.is_summed_by_bus.then(|| ErrorProbes {
            of_series: step.conditions.uncertainties.iter().map(of_series).collect(),
            of_source: network.is_inner_area().then(|| around.after_source_rise(LINEARISATION.probe_share)),
        });
        Some(Self { step, probe_kva, moves, errors })
    }

    fn probe(&self, limit: Limit, mut excess_pu: f64) -> Probed {
        let Surroundings { conditions, state, horizon, .. } = self.step;
        let ((quantity, sign, _), size_kw) = (limit.definition(&conditions.network), horizon.total_size_kw());
        let present = state.value(quantity);
        let change = |probe: &Flow| state.power_flow.value(probe, quantity) - present;
        let mut changes: Vec<f64> = self.moves.iter().map(change).collect();
        if let Some(errors) = self.errors.as_ref().filter(|_| !conditions.existing(limit, size_kw).is_breach) {
            let margin = limit.margin(conditions, self.margins(errors, &changes, change));
            excess_pu += margin * limit.pu_per_unit(size_kw);
        }
        let length = changes.iter().map(|change| change * change).sum::<f64>().sqrt().max(f64::MIN_POSITIVE);
        changes.iter_mut().for_each(|change| *change *= sign / length);
        Probed {
            limit,
            group: limit.margin_group(conditions),
            excess_pu,
            direction: changes,
            length_pu: length * limit.pu_per_unit(size_kw),
        }
    }

    /// As [`crate::margin::margins`], for a quantity that the moves change by `moved`, and any probe by `change`.
    fn margins(&self, errors: &ErrorProbes, moved: &[f64], change: impl Fn(&Flow) -> f64) -> [f64; 2] {
        let Surroundings { conditions, state, .. } = self.step;
        let per_pcc = |pcc: usize| Complex64::new(moved[2 * pcc], moved[2 * pcc + 1]) / self.probe_kva;
        let per_source_pu = errors.of_source.as_ref().map_or(0.0, |probe| {
            let source_pu = state.flow.node_pu(NodeIndex(conditions.network.feeder.sources[0].bus.0)).norm();
            change(probe) / (LINEARISATION.probe_share * source_pu)
        });
        let effects = |(uncertainty, probe): (&ForecastUncertainty, &Option<Flow>)| {
            let at_pcc = |&(inlet, share): &(Inlet, Complex64)| match inlet {
                Inlet::Pcc(pcc) => per_pcc(pcc) * share.conj(),
                Inlet::Own(_) => Complex64::ZERO,
            };
            let per_error = match probe {
                Some(probe) => (change(probe) / LINEARISATION.probe_share).into(),
                None => uncertainty.pattern.iter().map(at_pcc).sum(),
            };
            uncertainty.effects(per_error, per_pcc, |v_pu| per_source_pu * v_pu.iter().sum::<f64>())
        };
        let listed = together(conditions.uncertainties.iter().zip(&errors.of_series).map(effects));
        let unlisted = source_margins(conditions, per_source_pu);
        [0, 1].map(|side| listed[side] + unlisted[side])
    }
}

/// Takes the limits worst first, and knows which of them an earlier one moves along with.
#[derive(Default)]
pub(crate) struct Screen {
    covering: Vec<(Probed, Duty)>,
}

impl Screen {
    /// Whether a limit that was given to [`Self::cover`] stands for this one.
    pub(crate) fn covers(&self, own: &Probed, duty: Duty) -> bool {
        self.covering.iter().any(|(other, others_duty)| {
            let is_as_binding = match others_duty {
                Duty::Kept => true,
                Duty::Tolerated => duty == Duty::Tolerated,
                Duty::BeyondReach => own.length_pu <= other.length_pu,
            };
            let cosine = || own.direction.iter().zip(&other.direction).map(|(own, other)| own * other).sum::<f64>();
            is_as_binding && may_stand_for(other.group, own.group) && cosine() > LINEARISATION.alike_cosine
        })
    }

    /// Lets a limit stand for the later ones that move along with it.
    pub(crate) fn cover(&mut self, probed: Probed, duty: Duty) {
        if !probed.direction.is_empty() {
            self.covering.push((probed, duty));
        }
    }
}
