//! What one microgrid's exchange costs everyone else, as a small model that it can search its commitments against.
//!
//! A price alone hides the kinks in that cost: import against export, the peak, and the limits. So each kink is stated
//! exactly. The other microgrids may give way at it, at the present price and a rising one beyond.

use std::ops::Range;

use mmgsim_network::Complex64;
use mmgsim_solver::Model;

use super::Candidate;
use crate::affine::{Affine, OperatingPoint, dot};
use crate::limit_row::LimitRow;
use crate::marginals::Marginals;
use crate::penalty::Penalty;
use crate::settings::{BREACHES, SEARCH};
use crate::{Horizon, PccModel, Price, Shaping};

/// How readily a surrogate takes the other microgrids to give way at a kink. If they are held still, any gain is
/// certain. The more they are taken to give way, the more candidates are found, and the more of those fail their trials.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Flexibility {
    /// The cost of giving way, as a multiple of the usual ρ.
    stiffness: f64,
    /// Whether they only shift energy in time, as stores do. Under a demand charge, a surrogate without that rule
    /// would count on their lowering every step at once.
    only_shifts: bool,
}

impl Flexibility {
    /// Those that a search tries, in order. With the others held still, any gain is certain. The more they are taken
    /// to give way, the more candidates are found, and the more of them fail their trials.
    pub(super) const TRIED: [Self; 4] = [Self::ALL[0], Self::ALL[1], Self::ALL[2], Self::ALL[5]];

    /// Those that a peer of any release may ask for. A message gives one by its index, so the order is fixed.
    pub const ALL: [Self; 6] = [
        Self { stiffness: f64::INFINITY, only_shifts: false },
        Self { stiffness: 1.0, only_shifts: true },
        Self { stiffness: 3.0, only_shifts: false },
        Self { stiffness: 0.1, only_shifts: true },
        Self { stiffness: 1.0, only_shifts: false },
        Self { stiffness: 0.1, only_shifts: false },
    ];
}

/// A quantity in kW whose cost bends, as one microgrid sees it.
#[derive(Clone)]
pub(crate) struct Kink {
    pub present_kw: f64,
    /// How it follows the kW and the kvar at each of the microgrid's PCCs.
    pub slopes: Vec<Complex64>,
    /// Its present marginal cost, per kWh.
    pub price: f64,
    /// The others' sizes, each weighed by the square of its hold on the quantity.
    pub others_kw: f64,
}

impl Kink {
    /// A quantity of a solution, seen from some `pccs`, with the PCCs really at `real`. `sizes_kw` says how much can move at each.
    pub(crate) fn of(
        solved: &Marginals,
        real: &OperatingPoint,
        (affine, price): (&Affine, f64),
        pccs: Range<usize>,
        sizes_kw: &[f64],
    ) -> Self {
        let others = affine.slopes.iter().zip(sizes_kw).enumerate().filter(|(other, _)| !pccs.contains(other));
        let others_kw: f64 = others.map(|(_, (slope, size_kw))| slope.norm_sqr() * size_kw).sum();
        let sheddable_kw = affine.per_shed_kw.iter().zip(solved.linearisation.conditions().sheddable_kw());
        let sheddable_kw: f64 = sheddable_kw.map(|(slope, kw)| slope.powi(2) * kw).sum();
        let present_kw = affine.predict(&solved.linearisation.at, real);
        Self { present_kw, slopes: affine.slopes[pccs].to_vec(), price, others_kw: others_kw + sheddable_kw }
    }

    /// The limits of a solution, as in [`Self::of`]. What an agreement leaves open of an excess is no gain to be had.
    pub(crate) fn of_limits(
        solved: &Marginals,
        real: &OperatingPoint,
        pccs: Range<usize>,
        sizes_kw: &[f64],
    ) -> Vec<(Self, Penalty)> {
        let of_limit = |(row, price): (&LimitRow, f64)| {
            let kink = Self::of(solved, real, (&row.excess, price), pccs.clone(), sizes_kw);
            let (excess_kw, mut penalty) = (solved.predicted(&row.excess).max(0.0), row.penalty);
            // Of the margins that give way in a group, only the worst has anything to gain.
            if row.paying_group().is_some() && excess_kw * row.pu_per_kw > BREACHES.least_pu {
                penalty.margin_per_kwh = penalty.margin_per_kwh.min(price);
            }
            (Self { present_kw: kink.present_kw.min(excess_kw), ..kink }, penalty)
        };
        // The price stands for a limit in another branch, which the microgrid is too far from to bend.
        let is_near = |(row, _): &(&LimitRow, f64)| {
            pccs.clone().any(|pcc| row.excess.common_slope != Some(row.excess.slopes[pcc]))
        };
        solved.limits().filter(is_near).map(of_limit).collect()
    }
}

/// One step of the best schedule, as one microgrid sees it.
pub(crate) struct View {
    /// At each of its PCCs.
    pub exchanges: Vec<Exchange>,
    /// What the source of the substation's section gives.
    pub import: Kink,
    /// The imbalance of its own island, unless that is the substation's section.
    pub imbalances: Vec<Kink>,
    pub limits: Vec<(Kink, Penalty)>,
}

/// What a microgrid sends at one PCC.
pub(crate) struct Exchange {
    pub kva: Complex64,
    /// Its locational price.
    pub price: Complex64,
    /// The least and the most kW that it could send, if that is known.
    pub range_kw: Option<[f64; 2]>,
}

/// Where a candidate would put one PCC in one step.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Move {
    /// The change in the microgrid's exchange.
    pub change_kva: Complex64,
    /// The substation's import, once the others have given way.
    pub import_kw: f64,
}

/// The model costs nothing at the present exchange.
pub(crate) struct Surrogate {
    pub model: PccModel,
    present_kva: Vec<Complex64>,
    import_columns: Vec<usize>,
}

/// Writes the steps of one surrogate.
struct Writer<'a> {
    horizon: &'a Horizon,
    model: Model,
    stiffness: f64,
    /// For each step in which they can, the column of the kW by which the others lower the import.
    given_way_kw: Vec<usize>,
}

impl Surrogate {
    /// For the microgrid whose PCCs begin at `first_pcc`. `shaping` is the substation's.
    pub(crate) fn new(
        horizon: &Horizon,
        shaping: &Shaping,
        first_pcc: usize,
        views: &[View],
        flexibility: Flexibility,
    ) -> Self {
        let mut writer =
            Writer { horizon, model: Model::default(), stiffness: flexibility.stiffness, given_way_kw: Vec::new() };
        let (mut by_step, mut import_columns) = (Vec::new(), Vec::new());
        for (step, view) in views.iter().enumerate() {
            let add = |(pcc, own): (usize, &Exchange)| writer.add_exchange(step, pcc, own, view.import.price);
            let columns: Vec<[usize; 2]> = (first_pcc..).zip(&view.exchanges).map(add).collect();
            import_columns.push(writer.add_source(horizon.tariff(step), &view.import, view, &columns));
            for imbalance in &view.imbalances {
                writer.add_source(Price::penalty(horizon.limit_penalty), imbalance, view, &columns);
            }
            view.limits.iter().for_each(|(kink, penalty)| writer.add_limit(kink, *penalty, view, &columns));
            by_step.push(columns);
        }
        let Writer { mut model, given_way_kw, .. } = writer;
        if flexibility.only_shifts && !given_way_kw.is_empty() {
            model.add_row(0.0, given_way_kw.into_iter().map(|column| (column, 1.0)).collect(), 0.0);
        }
        if shaping.couples_steps() {
            let present_kw = horizon.metered(views.iter().map(|view| view.import.present_kw));
            shaping.add(&mut model, &horizon.metered(import_columns.iter().copied()), 1.0, horizon.step_hours);
            model.constant -= shaping.objective(&present_kw, horizon.step_hours);
        }
        let offsets = 0..views.first().map_or(0, |view| view.exchanges.len());
        let places = offsets.flat_map(|offset| (0..views.len()).map(move |step| (offset, step)));
        let (exchange, present_kva) =
            places.map(|(offset, step)| (by_step[step][offset], views[step].exchanges[offset].kva)).unzip();
        Self { model: PccModel { model, exchange, ..PccModel::default() }, present_kva, import_columns }
    }

    /// What a candidate would do, in the order of a [`PccModel::exchange`].
    pub(crate) fn moves(&self, Candidate { values, .. }: &Candidate) -> Vec<Move> {
        let of_place = |place: usize| {
            let [p_kw, q_kvar] = self.model.exchange[place].map(|column| values[column]);
            Move {
                change_kva: Complex64::new(p_kw, q_kvar) - self.present_kva[place],
                import_kw: values[self.import_columns[place % self.import_columns.len()]],
            }
        };
        (0..self.present_kva.len()).map(of_place).collect()
    }
}

impl Writer<'_> {
    /// The columns of the microgrid's kW and kvar, paid at its price less the losses that a change adds.
    fn add_exchange(&mut self, step: usize, pcc: usize, own: &Exchange, import_price: f64) -> [usize; 2] {
        let Horizon { steps, step_hours, pcc_sizes_kw, .. } = self.horizon;
        let reach = SEARCH.reach_sizes * pcc_sizes_kw[pcc];
        let loss_price = import_price.clamp(0.0, steps[step].price.import.abs());
        let loss_weight = loss_price * steps[step].network.strength.pu_per_kw[pcc] * step_hours;
        let mut add = |present: f64, price: f64, range: Option<[f64; 2]>| {
            let [lower, upper] = range.unwrap_or([present - reach, present + reach]);
            let column = self.model.add_column(lower.min(present), upper.max(present), -price * step_hours);
            self.model.constant += price * step_hours * present;
            self.model.add_square(column, loss_weight, present);
            column
        };
        [add(own.kva.re, own.price.re, own.range_kw), add(own.kva.im, own.price.im, None)]
    }

    /// The column of what a section's source gives.
    fn add_source(&mut self, tariff: Price, kink: &Kink, view: &View, exchange: &[[usize; 2]]) -> usize {
        let (given_way_kw, hours) = (self.add_giving_way(kink), self.horizon.step_hours);
        self.given_way_kw.extend(given_way_kw);
        let import_kw = self.add_kink(kink, view, exchange, given_way_kw);
        tariff.charge(&mut self.model, &[(import_kw, 1.0)], 0.0, hours);
        self.model.constant -= tariff.bill(kink.present_kw) * hours;
        import_kw
    }

    fn add_limit(&mut self, kink: &Kink, penalty: Penalty, view: &View, exchange: &[[usize; 2]]) {
        let (given_way_kw, hours) = (self.add_giving_way(kink), self.horizon.step_hours);
        let excess_kw = self.add_kink(kink, view, exchange, given_way_kw);
        penalty.charge(&mut self.model, vec![(excess_kw, 1.0)], 0.0, hours);
        self.model.constant -= penalty.per_hour(kink.present_kw) * hours;
    }

    /// The column of the kW by which the others give way at a kink; nothing if they are held still.
    fn add_giving_way(&mut self, kink: &Kink) -> Option<usize> {
        let rho = self.stiffness * kink.price.abs().max(self.horizon.price_scale()) / kink.others_kw;
        rho.is_finite().then(|| {
            let reach_kw = SEARCH.others_reach_sizes * kink.others_kw;
            let given_way_kw = self.model.add_column(-reach_kw, reach_kw, 0.0);
            self.model.add_square(given_way_kw, rho / 2.0 * self.horizon.step_hours, 0.0);
            given_way_kw
        })
    }

    /// The column of a kink's quantity. Its present marginal cost is taken off, as the microgrid's price holds that.
    fn add_kink(&mut self, kink: &Kink, view: &View, exchange: &[[usize; 2]], given_way_kw: Option<usize>) -> usize {
        let hours = self.horizon.step_hours;
        let of_pccs = exchange.iter().zip(&kink.slopes);
        let mut terms: Vec<_> =
            of_pccs.flat_map(|(&[p_kw, q_kvar], slope)| [(p_kw, slope.re), (q_kvar, slope.im)]).collect();
        terms.extend(given_way_kw.map(|column| (column, -1.0)));
        let own_kw: f64 = kink.slopes.iter().zip(&view.exchanges).map(|(slope, own)| dot(*slope, own.kva)).sum();
        let constant = kink.present_kw - own_kw;
        let (lower, upper) = self.model.range(&terms, constant);
        let quantity = self.model.add_column(lower, upper, -kink.price * hours);
        self.model.constant += kink.price * hours * kink.present_kw;
        terms.push((quantity, -1.0));
        self.model.add_row(-constant, terms, -constant);
        quantity
    }
}
