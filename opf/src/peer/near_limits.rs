//! The limits of the whole tree that a change at one PCC would reach first.
//!
//! An area's own rows hold its source's voltage still, and it has none for other areas. A search that knew only those
//! would keep finding commitments that break a limit elsewhere.

use mmgsim_network::Complex64;

use super::messages::{NearLimit, Upstream};
use super::reduction::{Children, really, reports};
use crate::Limit;
use crate::affine::{Affine, COLUMN_UNITS_PER_PU, to_pu};
use crate::marginals::Marginals;
use crate::settings::BREACHES;

/// One step of an area, as a change at one of its PCCs meets it.
pub(super) struct Vantage<'a, 'b> {
    pub solved: &'b Marginals<'a>,
    pub children: &'b Children,
    /// For each phase of the area's source; empty at the top.
    pub above: Vec<&'b Upstream>,
    pub pcc: usize,
}

impl Vantage<'_, '_> {
    /// How a quantity above follows the PCC, given its `slopes` by what one `phase` sends up.
    pub(super) fn through(&self, phase: usize, slopes: Complex64) -> Complex64 {
        // What an area takes in, it sends up less of.
        let [kw, kvar] = &self.solved.linearisation.intakes[phase];
        -(kw.slopes[self.pcc] * slopes.re + kvar.slopes[self.pcc] * slopes.im)
    }

    /// How one of the area's own quantities follows the PCC, with what that does to the source's voltage.
    fn whole_slopes(&self, quantity: &Affine) -> Complex64 {
        let phases = self.above.iter().zip(&quantity.per_source_pu).enumerate();
        let of_source = phases.map(|(phase, (above, per_pu))| self.through(phase, above.voltage_slopes) * per_pu);
        quantity.slopes[self.pcc] + of_source.sum::<Complex64>()
    }

    /// How the voltage follows the PCC where a `child` hangs, in pu.
    pub(super) fn voltage_slopes(&self, child: usize) -> Complex64 {
        self.whole_slopes(&self.solved.linearisation.voltages[child - 1]) / COLUMN_UNITS_PER_PU
    }

    /// See [`Upstream::nearest_limits`].
    pub(super) fn nearest_limits(&self) -> [Option<NearLimit>; 2] {
        let limits = self.limits();
        // Of several that bind, the steepest is passed furthest.
        let reach_kw = |limit: &NearLimit| (limit.room_pu + BREACHES.least_pu) / limit.slopes.re.abs();
        [-1.0, 1.0].map(|sign| {
            let ahead = limits.iter().copied().filter(|limit| sign * limit.slopes.re > 0.0);
            ahead.min_by(|one, other| reach_kw(one).total_cmp(&reach_kw(other)))
        })
    }

    /// Those above, the area's own, and the voltages that its other children need.
    fn limits(&self) -> Vec<NearLimit> {
        let (solved, linearisation, mut limits) = (self.solved, &self.solved.linearisation, Vec::new());
        let real = really(&solved.at, self.children, linearisation.step);
        let mut add = |room_pu: f64, slopes| limits.push(NearLimit { room_pu: room_pu.max(0.0), slopes });
        for (phase, above) in self.above.iter().enumerate() {
            above.nearest_limits.iter().flatten().for_each(|own| add(own.room_pu, self.through(phase, own.slopes)));
        }
        // The price says all of a limit that has given way. The search sees the export rule, and the top's own rows, as they are.
        let is_seen = |limit| limit == Limit::Export || (self.pcc == 0 && self.above.is_empty());
        for row in linearisation.limits.iter().filter(|row| !is_seen(row.limit)) {
            if solved.predicted(&row.excess) * row.pu_per_kw <= BREACHES.least_pu {
                let room_pu = -row.excess.predict(&linearisation.at, &real) * row.pu_per_kw;
                add(room_pu, self.whole_slopes(&row.excess) * row.pu_per_kw);
            }
        }
        for (child, report) in reports(self.children, linearisation.step).filter(|(child, _)| *child != self.pcc) {
            let v_pu = to_pu(linearisation.voltages[child - 1].predict(&linearisation.at, &real));
            let ([min_pu, max_pu], slopes) = (report.band_pu, self.voltage_slopes(child));
            add(v_pu - min_pu, -slopes);
            add(max_pu - v_pu, slopes);
        }
        limits
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use mmgsim_network::{Branch, Bus, BusIndex, Feeder, Source};

    use super::*;
    use crate::linearisation::Linearisation;
    use crate::peer::messages::{Reduction, StepReport};
    use crate::{Conditions, Horizon, NetworkModel, Price};

    /// An idle inner area of one line of 0.02 pu on 1 MVA, below 0.03 pu more. Its microgrid and its child share the far bus.
    #[test]
    fn a_microgrid_sees_its_childs_need_and_a_limit_above_through_the_whole_feeder() {
        let bus = |id: usize| Bus { id: id.to_string(), name: None, base_kv: 10.0, position: None };
        let feeder = Feeder {
            buses: vec![bus(0), bus(1)],
            branches: vec![Branch::line("line".to_string(), BusIndex(0), BusIndex(1), 0.02, 0.0)],
            sources: vec![Source { bus: BusIndex(0), v_pu: 1.0, angle_deg: 0.0 }],
            ..Feeder::default()
        };
        let mut network = NetworkModel::new(feeder, vec![BusIndex(1); 2], [0.9, 1.1]).unwrap();
        (network.voltage_pccs, network.source_phases) = (vec![1], 1);
        let horizon = Horizon {
            steps: vec![Conditions::unloaded(Arc::new(network), Price { import: 1.0, export: 1.0 })],
            firm_steps: 1,
            step_hours: 1.0,
            pcc_sizes_kw: vec![100.0; 2],
            limit_penalty: 100.0,
            margin_price: None,
            sparing_price: None,
            shaping: Default::default(),
            positions: Vec::new(),
            usual_price: Default::default(),
        };
        let solved = Marginals::first_guess(&Linearisation::start(&horizon, &[]).unwrap()[0], 1.0);
        let steps = vec![StepReport { band_pu: [0.99, 2.0], ..StepReport::default() }];
        let children = [(1..2, Reduction { summary: Default::default(), steps, restraints: Vec::new() })];
        let above = Upstream {
            price: Complex64::ONE,
            import_kw: 0.0,
            import_slopes: -Complex64::ONE,
            import_price: 1.0,
            export_limit: None,
            voltage_slopes: 3e-5.into(),
            nearest_limits: [None, Some(NearLimit { room_pu: 0.003, slopes: 1e-5.into() })],
        };
        let limits = Vantage { solved: &solved, children: &children, above: vec![&above], pcc: 0 }.nearest_limits();
        // The child's 0.01 pu are used up by 0.01 / 0.05 MW less, and the limit above by 0.003 / 0.01 MW more.
        for (limit, reach_kw) in limits.into_iter().flatten().zip([-200.0, 300.0]) {
            assert!((limit.room_pu / limit.slopes.re - reach_kw).abs() < 0.01, "{limit:?}");
        }
        assert!(limits.iter().all(Option::is_some));
    }
}
