//! AC flows at the worst points of some envelopes, and the room that each limit then leaves them.

use std::collections::{BTreeMap, BTreeSet};

use mmgsim_network::{Complex64, FlowError, Position, PowerFlow, Regulation};

use super::constraint::Constraint;
use super::corners::{self, Corner, centre_kva, idle_kva};
use super::interior::{Path, Point, regimes};
use super::{Entitlement, Envelope, envelopes};
use crate::affine::dot;
use crate::limit_row::LimitRow;
use crate::limit_selection::Surroundings;
use crate::settings::{BREACHES, ENVELOPES};
use crate::{AcState, Conditions, Horizon, Injections, Limit, LimitUse, Taps};

/// What a survey is for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    /// The envelopes. They may force a microgrid to shed load, so some limits spare their import.
    Envelopes,
    /// The import within them that each microgrid is asked to keep to, if it can without shedding load.
    Requests,
}

/// What the AC flows say of some envelopes.
pub(super) struct Survey {
    pub limits_kw: Vec<[f64; 2]>,
    pub constraints: Vec<Constraint>,
    /// The most by which a flow passed each limit that it did, in the limit's own unit.
    shortfalls: BTreeMap<Limit, f64>,
    /// Where the regulators stood at each corner.
    pub positions: Vec<Vec<Position>>,
}

impl Survey {
    /// Whether the envelopes keep every limit that the firm ones do, and deepen no other breach.
    pub(super) fn is_safe(&self, entitlements: &[Entitlement]) -> bool {
        self.constraints.iter().all(|own| {
            let used_pu = own.excess_pu(self.limits_kw.iter().copied()) - own.firm_excess_pu(entitlements);
            used_pu <= own.room_pu(entitlements) + ENVELOPES.clearance_pu
        })
    }

    /// Whether the envelopes pass a limit or a margin so that no load is shed.
    pub(super) fn calls_for_requests(&self) -> bool {
        self.constraints
            .iter()
            .any(|own| own.spares_import && own.excess_pu(self.limits_kw.iter().copied()) > BREACHES.least_pu)
    }

    /// The limits that bind or are passed. No bill is known, so none has a shadow cost.
    pub(super) fn limit_uses(&self) -> Vec<LimitUse> {
        let mut uses = BTreeMap::new();
        let unused = |limit| LimitUse { limit, shadow_cost: 0.0, margin: 0.0, shortfall: 0.0 };
        for own in
            self.constraints.iter().filter(|own| own.excess_pu(self.limits_kw.iter().copied()) > -BREACHES.least_pu)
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
    /// The feeder with its regulators at each of the positions in which the step may find them.
    starts: Vec<PowerFlow>,
    /// The constraints that breaches inside a box have called for. A smaller box would lose sight of them.
    cuts: Vec<Constraint>,
    /// The limits that have bound, by their corners. Smaller envelopes would lose sight of them, and grow too far again.
    watched: BTreeMap<Corner, BTreeSet<Limit>>,
}

impl<'a> Surveyor<'a> {
    pub(super) fn new(
        horizon: &'a Horizon,
        step: usize,
        starts: &[Vec<Position>],
        entitlements: &'a [Entitlement],
        purpose: Purpose,
    ) -> Result<Self, FlowError> {
        let conditions = &horizon.steps[step];
        let starts = starts.iter().map(|own| conditions.network.power_flow.at(own)).collect::<Result<_, _>>()?;
        let watched = Corner::plain(entitlements.len()).map(|corner| (corner, BTreeSet::new())).into();
        Ok(Self { horizon, step, conditions, entitlements, purpose, starts, cuts: Vec::new(), watched })
    }

    /// What a `row` asks of envelopes near `limits_kw`, given its straight line `whole` in which everybody counts.
    fn constraints(&self, row: &LimitRow, mut whole: Constraint, limits_kw: &[[f64; 2]]) -> Vec<Constraint> {
        for &pcc in &row.immaterial.pccs {
            whole.exempt(pcc, 1, limits_kw);
            // Every import lowers a voltage a little, so all share in keeping one unless that could shed their load.
            if row.limit.is_thermal() || !self.entitlements[pcc].is_self_sufficient {
                whole.exempt(pcc, 0, limits_kw);
            }
        }
        let import_margin_pu = whole.import_margin_pu(self.entitlements);
        if self.horizon.margin_price.is_some() && whole.holds_import() {
            whole = whole.with_margin(0.0);
        }
        match self.purpose {
            Purpose::Envelopes if row.is_tolerated() => vec![whole.sparing_import(limits_kw)],
            Purpose::Envelopes if import_margin_pu < whole.margin_pu => {
                vec![whole.with_margin(import_margin_pu), whole.sparing_import(limits_kw)]
            }
            Purpose::Envelopes | Purpose::Requests => vec![whole],
        }
    }

    /// From now on, watches the limits of a `survey` that bind at `limits_kw`.
    pub(super) fn watch(&mut self, survey: &Survey, limits_kw: &[[f64; 2]]) {
        for own in survey.constraints.iter().filter(|own| own.excess_pu(limits_kw.iter().copied()) > -BREACHES.least_pu)
        {
            self.watched.entry(own.corner.clone()).or_default().insert(own.limit);
        }
    }

    /// Fails if some point of the box has no AC solution.
    pub(super) fn survey(&mut self, limits_kw: Vec<[f64; 2]>) -> Result<Survey, FlowError> {
        let (envelopes, mut cuts) = (envelopes(self.entitlements, &limits_kw), Vec::new());
        let mut survey =
            Survey { limits_kw, constraints: Vec::new(), shortfalls: BTreeMap::new(), positions: Vec::new() };
        for start in &self.starts {
            let corners = self.survey_corners(start, &envelopes, &mut survey)?;
            for edge in self.edges(start, &envelopes, corners)? {
                edge.iter().for_each(|side| self.note_shortfalls(&side.state, &mut survey));
                cuts.extend(self.cuts_at(&edge, &envelopes, &survey.limits_kw)?);
            }
        }
        self.cuts.extend(cuts);
        survey.constraints.extend(self.cuts.iter().cloned());
        tracing::debug!(
            self.step,
            total_kw = ?[0, 1].map(|side| survey.limits_kw.iter().map(|own| own[side]).sum::<f64>()),
            corners = survey.positions.len(),
            constraints = survey.constraints.len(),
            is_safe = survey.is_safe(self.entitlements),
            "surveyed envelopes"
        );
        Ok(survey)
    }

    /// Adds the worst corners to a `survey`. Returns the injections at each, and the feeder as they leave it.
    fn survey_corners(
        &self,
        start: &PowerFlow,
        envelopes: &[Envelope],
        survey: &mut Survey,
    ) -> Result<Vec<(Vec<Complex64>, PowerFlow)>, FlowError> {
        let (network, mut open) = (&self.conditions.network, self.watched.clone());
        for corner in corners::worst(network, &self.flow(start, &centre_kva(envelopes))?, envelopes)? {
            open.entry(corner).or_default();
        }
        let mut solved = Vec::new();
        // For each limit at each corner so far, whether it was left to a worse one.
        let mut is_passed_on = BTreeMap::new();
        while let Some((corner, limits)) = open.pop_first() {
            // Where an envelope has no width, corners coincide.
            let at_kva = corner.pcc_kva(envelopes);
            if limits.is_empty() && solved.iter().any(|(kva, _)| *kva == at_kva) {
                continue;
            }
            let state = &self.flow(start, &at_kva)?;
            for row in self.rows(state, limits)? {
                let constraint = Constraint::new(&row, &corner, envelopes);
                // A straight line from here would overstate it there.
                let is_worse_elsewhere =
                    constraint.excess_pu(survey.limits_kw.iter().copied()) - row.excess_pu() > BREACHES.least_pu;
                let worse = (is_worse_elsewhere && solved.len() < 2 * ENVELOPES.max_corners)
                    .then(|| Corner::along(&row.excess.slopes));
                // Two corners that point to each other have the worst between them, and the line is then on the safe side.
                let worse = worse.filter(|worse| is_passed_on.get(&(row.limit, worse.clone())) != Some(&true));
                is_passed_on.insert((row.limit, corner.clone()), worse.is_some());
                match worse {
                    Some(worse) if is_passed_on.contains_key(&(row.limit, worse.clone())) => {}
                    Some(worse) => _ = open.entry(worse).or_default().insert(row.limit),
                    None => survey.constraints.extend(self.constraints(&row, constraint, &survey.limits_kw)),
                }
            }
            self.note_shortfalls(state, survey);
            survey.positions.push(state.power_flow.positions().to_vec());
            solved.push((at_kva, state.power_flow.clone()));
        }
        Ok(solved)
    }

    fn note_shortfalls(&self, state: &AcState, survey: &mut Survey) {
        let size_kw = self.horizon.total_size_kw();
        let breached = Limit::breached(self.conditions, state, size_kw).into_iter();
        for (limit, excess) in breached.filter(|(limit, _)| !self.conditions.existing(*limit, size_kw).is_breach) {
            let shortfall = survey.shortfalls.entry(limit).or_default();
            *shortfall = excess.max(*shortfall);
        }
    }

    /// Where regulators change their regimes on the way to some `corners`, and on the steepest way to each limit that
    /// is near there.
    fn edges(
        &self,
        start: &PowerFlow,
        envelopes: &[Envelope],
        corners: Vec<(Vec<Complex64>, PowerFlow)>,
    ) -> Result<Vec<[Point; 2]>, FlowError> {
        let network = &self.conditions.network;
        if !network.is_regulated(Regulation::Local) {
            return Ok(Vec::new());
        }
        let (regulators, flow) = (&network.feeder.regulators, |kva: &[Complex64]| self.flow(start, kva));
        let at_rest = regimes(regulators, &flow(&idle_kva(envelopes))?.power_flow);
        let changed = corners.into_iter().filter(|(_, power_flow)| regimes(regulators, power_flow) != at_rest);
        let mut edges = Vec::new();
        for (corner_kva, _) in changed.take(ENVELOPES.max_paths) {
            edges.extend(Path::straight(idle_kva(envelopes), corner_kva).edges(regulators, flow)?);
        }

        let (mut near, mut paths) = (Vec::new(), Vec::new());
        for Point { state, .. } in edges.as_flattened() {
            let limits = Limit::near(self.conditions, state, ENVELOPES.edge_reach_pu, self.horizon.total_size_kw());
            near.extend(limits.into_iter().map(|(limit, excess_pu)| (limit, excess_pu, state)));
        }
        near.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut seen = BTreeSet::new();
        for (limit, _, state) in near.into_iter().filter(|near| seen.insert(near.0)).take(ENVELOPES.max_corners) {
            let ((quantity, sign, _), around) = (limit.definition(network), state.linearise()?);
            let of_limit = around.slopes(quantity);
            let slopes: Vec<_> =
                network.pccs.iter().map(|pcc| sign * of_limit.per_injection(&pcc.connection)).collect();
            let [best_kva, worst_kva] = [-1.0, 1.0]
                .map(|way| Corner::along(&Vec::from_iter(slopes.iter().map(|slope| way * slope))).pcc_kva(envelopes));
            let path = Path::steepest_first(best_kva, worst_kva, &slopes);
            if !paths.contains(&path) {
                paths.push(path);
            }
            if paths.len() == ENVELOPES.max_paths {
                break;
            }
        }
        for path in paths {
            edges.extend(path.edges(regulators, flow)?);
        }
        Ok(edges)
    }

    /// What the limits that are passed at an `edge` ask of the envelopes. One that the exchange presses on must hold as
    /// if the regulators went on as they are. One that only their switching breaches keeps the box short of the edge.
    fn cuts_at(
        &self,
        edge: &[Point; 2],
        envelopes: &[Envelope],
        limits_kw: &[[f64; 2]],
    ) -> Result<Vec<Constraint>, FlowError> {
        let (network, idle_kva, mut cuts) = (&self.conditions.network, idle_kva(envelopes), Vec::new());
        for (side, other) in [(&edge[0], &edge[1]), (&edge[1], &edge[0])] {
            for row in self.rows(&side.state, BTreeSet::new())?.iter().filter(|row| row.excess_pu() > 0.0) {
                let (slopes, corner) = (&row.excess.slopes, &Corner::along(&row.excess.slopes));
                let exchanges_kva = side.pcc_kva.iter().zip(&idle_kva).map(|(kva, idle)| kva - idle);
                let pressure: f64 = slopes.iter().zip(exchanges_kva).map(|(slope, kva)| dot(*slope, kva)).sum();
                let is_breached = |point: &Point| row.limit.excess(network, &point.state) > 0.0;
                let cut = match () {
                    _ if pressure > 0.0 => Constraint::at(row, corner, &side.pcc_kva, envelopes),
                    _ if is_breached(side) && !is_breached(other) => {
                        Constraint::barrier(row, corner, &other.pcc_kva, envelopes)
                    }
                    _ => continue,
                };
                cuts.extend(self.constraints(row, cut, limits_kw));
            }
        }
        Ok(cuts)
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

    fn flow(&self, start: &PowerFlow, pcc_kva: &[Complex64]) -> Result<AcState, FlowError> {
        self.conditions.solve(start, Taps::Ideal, Injections::new(&self.conditions.own_kva, pcc_kva), None)
    }
}
