//! One branch or shunt as the equations see it.

use num_complex::Complex64;

use crate::{BASE_KVA, Branch, End, Shunt};

/// An ideal transformer and a π section between two nodes. Pairs are in the order of [`End`].
#[derive(Clone, Copy)]
pub(super) struct PiSection {
    pub nodes: [usize; 2],
    series: Complex64,
    shunts: [Complex64; 2],
    /// What the ideal transformer multiplies the `from` voltage by.
    pub turns: Complex64,
}

impl PiSection {
    pub fn of_branch(branch: &Branch, node_of_bus: &[usize]) -> Self {
        let [from, to] = [branch.from, branch.to].map(|bus| node_of_bus[bus.0]);
        let [shunt_from, shunt_to] = [branch.shunt_from_pu, branch.shunt_to_pu].map(|[g, b]| Complex64::new(g, b));
        let impedance = Complex64::new(branch.r_pu, branch.x_pu);
        let turns = Complex64::from_polar(branch.ratio.recip(), -branch.shift_deg.to_radians());
        // Open at one end, a branch still draws its charging or magnetising current at the other.
        let stub = |near: Complex64, far: Complex64| near + far / (1.0 + impedance * far);
        let zero = Complex64::ZERO;
        let (nodes, series, shunts) = match (branch.from_closed, branch.to_closed) {
            (true, true) => ([from, to], impedance.inv(), [shunt_from, shunt_to]),
            (true, false) => ([from; 2], zero, [stub(shunt_from, shunt_to), zero]),
            (false, true) => ([to; 2], zero, [zero, stub(shunt_to, shunt_from)]),
            (false, false) => ([from; 2], zero, [zero; 2]),
        };
        Self { nodes, series, shunts, turns }
    }

    pub fn of_shunt(shunt: &Shunt, node_of_bus: &[usize]) -> Self {
        let shunts = [Complex64::new(shunt.p_kw, -shunt.q_kvar) / BASE_KVA, Complex64::ZERO];
        Self { nodes: [node_of_bus[shunt.bus.0]; 2], series: Complex64::ZERO, shunts, turns: Complex64::ONE }
    }

    /// Multiplies the turns of the winding at `end` by `factor`.
    pub fn tap(&mut self, end: End, factor: f64) {
        match end {
            End::From => self.turns /= factor,
            End::To => {
                self.turns *= factor;
                self.series /= factor * factor;
                self.shunts = self.shunts.map(|shunt| shunt / (factor * factor));
            }
        }
    }

    /// How the currents into its ends change with the logarithm of the turns at `end`.
    pub fn tap_slopes(&self, end: End, voltages: [Complex64; 2]) -> [Complex64; 2] {
        let mut tapped = [Complex64::ZERO; 2];
        tapped[end as usize] = -voltages[end as usize];
        let mut slopes = self.currents(tapped);
        slopes[end as usize] -= self.currents(voltages)[end as usize];
        slopes
    }

    /// Adds to a shunt what gives `kvar` at 1 pu.
    pub fn add_capacitor(&mut self, kvar: f64) {
        self.shunts[0].im += kvar / BASE_KVA;
    }

    /// The current into each end. Voltages are subtracted first, so a tiny impedance costs no accuracy elsewhere.
    pub fn currents(&self, [from, to]: [Complex64; 2]) -> [Complex64; 2] {
        let inner = from * self.turns;
        let through = self.series * (inner - to);
        [(through + self.shunts[0] * inner) * self.turns.conj(), self.shunts[1] * to - through]
    }

    /// The power that the section takes up.
    pub fn consumption(&self, [from, to]: [Complex64; 2]) -> Complex64 {
        let inner = from * self.turns;
        (self.series * (inner - to).norm_sqr() + self.shunts[0] * inner.norm_sqr() + self.shunts[1] * to.norm_sqr())
            .conj()
    }

    /// The current into `end` for each unit of voltage at the two ends.
    pub fn admittances(&self, end: End) -> [Complex64; 2] {
        let (zero, one) = (Complex64::ZERO, Complex64::ONE);
        [[one, zero], [zero, one]].map(|voltages| self.currents(voltages)[end as usize])
    }
}
