//! AC flows at the worst corners of some envelopes, and the room that each limit then leaves them.

use std::collections::{BTreeMap, BTreeSet};

use mmgsim_network::{Complex64, FlowError, Position, PowerFlow};

use super::corners::{self, Corner, centre_kva};
use super::{Entitlement, Envelope, envelopes};
use crate::limit_row::LimitRow;
use crate::limit_selection::Surroundings;
use crate::settings::{BREACHES, ENVELOPES};
use crate::{AcState, Conditions, Horizon, Injections, Limit, LimitUse, Taps};

/// What a survey is for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    /// The envelopes. They may force a microgrid to shed load, so no tolerated breach holds back their import.
    Envelopes,
    /// The import within them that each microgrid is asked to keep to, if it can without shedding load.
    Requests,
}

/// One limit at its worst, as a straight line in the envelopes. All its amounts are on the scale of voltages.
#[derive(Clone)]
pub(super) struct Headroom {
    limit: Limit,
    corner: Corner,
    /// Its excess, margin included, if every limit of every envelope were zero.
    constant_pu: f64,
    /// What each kW of a PCC's import limit, and of its export limit, adds to that.
    pub pu_per_kw: Vec<[f64; 2]>,
    pub margin_pu: f64,
    is_tolerated: bool,
    pu_per_unit: f64,
}

impl Headroom {
    /// A row of the flow at `corner`. Its own slopes may point to a worse corner. A side of an envelope that is exempt
    /// from the limit counts as fixed where it is, so that the others leave room for it.
    fn new(row: &LimitRow, corner: &Corner, envelopes: &[Envelope], surveyor: &Surveyor) -> Self {
        let (mut constant_pu, mut pu_per_kw) = (row.excess_pu(), Vec::new());
        for (pcc, (at_kva, envelope)) in corner.pcc_kva(envelopes).into_iter().zip(envelopes).enumerate() {
            let slope = row.excess.slopes[pcc] * row.pu_per_kw;
            constant_pu += (-slope.im * envelope.drawn_kvar).max(0.0) - slope.re * at_kva.re - slope.im * at_kva.im;
            let (mut slopes, is_exempt) = ([(-slope.re).max(0.0), slope.re.max(0.0)], surveyor.exempt_sides(row, pcc));
            for side in [0, 1].into_iter().filter(|&side| is_exempt[side]) {
                constant_pu += std::mem::take(&mut slopes[side]) * envelope.limits_kw[side];
            }
            pu_per_kw.push(slopes);
        }
        let pu_per_unit = row.pu_per_kw / row.unit_per_kw;
        Self {
            limit: row.limit,
            corner: corner.clone(),
            constant_pu,
            pu_per_kw,
            margin_pu: row.margin * pu_per_unit,
            is_tolerated: row.is_tolerated(),
            pu_per_unit,
        }
    }

    pub(super) fn without_margin(&self) -> Self {
        Self { constant_pu: self.constant_pu - self.margin_pu, margin_pu: 0.0, ..self.clone() }
    }

    /// Whether imports are what press on it.
    fn holds_import(&self) -> bool {
        self.pu_per_kw.iter().map(|[of_import, of_export]| of_import - of_export).sum::<f64>() > 0.0
    }

    fn excess_pu(&self, limits_kw: impl IntoIterator<Item = [f64; 2]>) -> f64 {
        let pairs = self.pu_per_kw.iter().zip(limits_kw);
        self.constant_pu + pairs.map(|(slopes, kw)| slopes[0] * kw[0] + slopes[1] * kw[1]).sum::<f64>()
    }

    fn firm_excess_pu(&self, entitlements: &[Entitlement]) -> f64 {
        self.excess_pu(entitlements.iter().map(|own| own.firm_kw))
    }

    /// What the envelopes may add to it beyond their firm limits. One that those already pass leaves a little, or a
    /// breach in one street would close the envelopes of all the others.
    pub(super) fn room_pu(&self, entitlements: &[Entitlement]) -> f64 {
        let leeway_pu = if self.limit == Limit::Export { 0.0 } else { ENVELOPES.leeway_pu };
        (-self.firm_excess_pu(entitlements) - ENVELOPES.clearance_pu).max(leeway_pu)
    }
}

/// What the AC flows say of some envelopes.
pub(super) struct Survey {
    pub limits_kw: Vec<[f64; 2]>,
    pub headrooms: Vec<Headroom>,
    /// The most by which a corner passed each limit that it did, in the limit's own unit.
    shortfalls: BTreeMap<Limit, f64>,
}

impl Survey {
    /// Whether the envelopes keep every limit that the firm ones do, and deepen no other breach.
    pub(super) fn is_safe(&self, entitlements: &[Entitlement]) -> bool {
        self.headrooms.iter().all(|own| {
            let used_pu = own.excess_pu(self.limits_kw.iter().copied()) - own.firm_excess_pu(entitlements);
            used_pu <= own.room_pu(entitlements) + ENVELOPES.clearance_pu
        })
    }

    /// Whether the envelopes let a tolerated breach deepen.
    pub(super) fn calls_for_requests(&self) -> bool {
        self.headrooms
            .iter()
            .any(|own| own.is_tolerated && own.excess_pu(self.limits_kw.iter().copied()) > BREACHES.least_pu)
    }

    /// The limits that bind or are passed. No bill is known, so none has a shadow cost.
    pub(super) fn limit_uses(&self) -> Vec<LimitUse> {
        let mut uses = BTreeMap::new();
        let unused = |limit| LimitUse { limit, shadow_cost: 0.0, margin: 0.0, shortfall: 0.0 };
        for own in
            self.headrooms.iter().filter(|own| own.excess_pu(self.limits_kw.iter().copied()) > -BREACHES.least_pu)
        {
            let used = uses.entry(own.limit).or_insert(unused(own.limit));
            used.margin = used.margin.max(own.margin_pu / own.pu_per_unit);
        }
        for (&limit, &shortfall) in &self.shortfalls {
            uses.entry(limit).or_insert(unused(limit)).shortfall = shortfall;
        }
        uses.into_values().collect()
    }
}

/// Surveys one step again and again.
pub(super) struct Surveyor<'a> {
    horizon: &'a Horizon,
    pub step: usize,
    conditions: &'a Conditions,
    pub entitlements: &'a [Entitlement],
    purpose: Purpose,
    /// With the regulators near where they will be.
    power_flow: PowerFlow,
    /// The limits that have bound, by their corners. Smaller envelopes would lose sight of them, and grow too far again.
    watched: BTreeMap<Corner, BTreeSet<Limit>>,
}

impl<'a> Surveyor<'a> {
    pub(super) fn new(
        horizon: &'a Horizon,
        step: usize,
        positions: Option<&Vec<Position>>,
        entitlements: &'a [Entitlement],
        purpose: Purpose,
    ) -> Result<Self, FlowError> {
        let conditions = &horizon.steps[step];
        let power_flow = conditions.network.power_flow_at(positions)?;
        let watched = Corner::plain(entitlements.len()).map(|corner| (corner, BTreeSet::new())).into();
        Ok(Self { horizon, step, conditions, entitlements, purpose, power_flow, watched })
    }

    /// Whether a PCC's import, and whether its export, may grow whatever that does to a limit.
    fn exempt_sides(&self, row: &LimitRow, pcc: usize) -> [bool; 2] {
        let is_immaterial = row.immaterial.pccs.binary_search(&pcc).is_ok();
        // Every import lowers a voltage a little, so all share in keeping one unless that could shed their load.
        let shares_anyway = !row.limit.is_thermal() && self.entitlements[pcc].is_self_sufficient;
        let is_tolerated = row.is_tolerated() && self.purpose == Purpose::Envelopes;
        [is_tolerated || (is_immaterial && !shares_anyway), is_immaterial]
    }

    /// From now on, watches the limits of a `survey` that bind at `limits_kw`.
    pub(super) fn watch(&mut self, survey: &Survey, limits_kw: &[[f64; 2]]) {
        for own in survey.headrooms.iter().filter(|own| own.excess_pu(limits_kw.iter().copied()) > -BREACHES.least_pu) {
            self.watched.entry(own.corner.clone()).or_default().insert(own.limit);
        }
    }

    /// Fails if a corner has no AC solution.
    pub(super) fn survey(&self, limits_kw: Vec<[f64; 2]>) -> Result<Survey, FlowError> {
        let envelopes = envelopes(self.entitlements, &limits_kw);
        let (network, mut open) = (&self.conditions.network, self.watched.clone());
        for corner in corners::worst(network, &self.flow(&centre_kva(&envelopes))?, &envelopes)? {
            open.entry(corner).or_default();
        }
        let (mut survey, mut solved) =
            (Survey { limits_kw, headrooms: Vec::new(), shortfalls: BTreeMap::new() }, Vec::new());
        // For each limit at each corner so far, whether it was left to a worse one.
        let mut is_passed_on = BTreeMap::new();
        while let Some((corner, limits)) = open.pop_first() {
            // Where an envelope has no width, corners coincide.
            let at_kva = corner.pcc_kva(&envelopes);
            if limits.is_empty() && solved.contains(&at_kva) {
                continue;
            }
            let state = &self.flow(&at_kva)?;
            for row in self.rows(state, limits)? {
                let headroom = Headroom::new(&row, &corner, &envelopes, self);
                // A straight line from here would overstate it there.
                let is_worse_elsewhere =
                    headroom.excess_pu(survey.limits_kw.iter().copied()) - row.excess_pu() > BREACHES.least_pu;
                let worse = (is_worse_elsewhere && solved.len() < 2 * ENVELOPES.max_corners)
                    .then(|| Corner::along(&row.excess.slopes));
                // Two corners that point to each other have the worst between them, and the line is then on the safe side.
                let worse = worse.filter(|worse| is_passed_on.get(&(row.limit, worse.clone())) != Some(&true));
                is_passed_on.insert((row.limit, corner.clone()), worse.is_some());
                match worse {
                    Some(worse) if is_passed_on.contains_key(&(row.limit, worse.clone())) => {}
                    Some(worse) => _ = open.entry(worse).or_default().insert(row.limit),
                    None if self.horizon.margin_price.is_some() && headroom.holds_import() => {
                        survey.headrooms.push(headroom.without_margin())
                    }
                    None => survey.headrooms.push(headroom),
                }
            }
            let size_kw = self.horizon.total_size_kw();
            let breached = Limit::breached(self.conditions, state, size_kw).into_iter();
            for (limit, excess) in breached.filter(|(limit, _)| !self.conditions.existing(*limit, size_kw).is_breach) {
                let shortfall = survey.shortfalls.entry(limit).or_default();
                *shortfall = excess.max(*shortfall);
            }
            solved.push(at_kva);
        }
        Ok(survey)
    }

    /// For some `limits`, and for those that are near in a flow.
    fn rows(&self, state: &AcState, limits: BTreeSet<Limit>) -> Result<Vec<LimitRow>, FlowError> {
        let (horizon, conditions, around) = (self.horizon, self.conditions, &state.linearise()?);
        let surroundings = Surroundings {
            horizon,
            conditions,
            // Who is material goes by the microgrids' sizes alone, or it would change as the envelopes grow.
            pcc_kva: &vec![Complex64::ZERO; self.entitlements.len()],
            state,
            around,
            least_bad: None,
            are_taps_free: false,
            leaves_out_immaterial: false,
            known: &[],
        };
        Ok(surroundings.select(Vec::from_iter(limits)).rows)
    }

    fn flow(&self, pcc_kva: &[Complex64]) -> Result<AcState, FlowError> {
        self.conditions.solve(&self.power_flow, Taps::Ideal, Injections::new(&self.conditions.own_kva, pcc_kva), None)
    }
}
