//! What one microgrid's exchange costs everyone else, as a small model that it can search its commitments against.
//!
//! A price alone hides the kinks in that cost: import against export, the peak, and the limits. So each kink is stated
//! exactly. The other microgrids may give way at it, at the present price and a rising one beyond.

use mmgsim_network::Complex64;
use mmgsim_solver::Model;

use super::Candidate;
use crate::affine::{Affine, OperatingPoint, dot};
use crate::limit_row::LimitRow;
use crate::marginals::Marginals;
use crate::penalty::Penalty;
use crate::settings::SEARCH;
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
    /// In the order in which they are tried. Peers' messages give one by its index, so the order is fixed.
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
#[derive(Clone, Copy)]
pub(crate) struct Kink {
    pub present_kw: f64,
    /// How it follows the microgrid's kW and kvar.
    pub slopes: Complex64,
    /// Its present marginal cost, per kWh.
    pub price: f64,
    /// The others' sizes, each weighed by the square of its hold on the quantity.
    pub others_kw: f64,
}

impl Kink {
    /// A quantity of a solution, seen from `pcc`, with the PCCs really at `real`. `sizes_kw` says how much can move at each.
    pub(crate) fn of(
        solved: &Marginals,
        real: &OperatingPoint,
        (affine, price): (&Affine, f64),
        pcc: usize,
        sizes_kw: &[f64],
    ) -> Self {
        let others = affine.slopes.iter().zip(sizes_kw).enumerate().filter(|(other, _)| *other != pcc);
        let others_kw: f64 = others.map(|(_, (slope, size_kw))| slope.norm_sqr() * size_kw).sum();
        let sheddable_kw = affine.per_shed_kw.powi(2) * solved.linearisation.conditions().sheddable_kw();
        let present_kw = affine.predict(&solved.linearisation.at, real);
        Self { present_kw, slopes: affine.slopes[pcc], price, others_kw: others_kw + sheddable_kw }
    }

    /// The limits of a solution, likewise. What an agreement leaves open of an excess is no gain to be had.
    pub(crate) fn of_limits(
        solved: &Marginals,
        real: &OperatingPoint,
        pcc: usize,
        sizes_kw: &[f64],
    ) -> Vec<(Self, Penalty)> {
        let of_limit = |(row, price): (&LimitRow, f64)| {
            let kink = Self::of(solved, real, (&row.excess, price), pcc, sizes_kw);
            (Self { present_kw: kink.present_kw.min(solved.predicted(&row.excess).max(0.0)), ..kink }, row.penalty)
        };
        // The price stands for a limit in another branch, which the microgrid is too far from to bend.
        let is_near = |(row, _): &(&LimitRow, f64)| row.excess.common_slope != Some(row.excess.slopes[pcc]);
        solved.limits().filter(is_near).map(of_limit).collect()
    }
}

/// One step of the best schedule, as one microgrid sees it.
pub(crate) struct View {
    pub exchange_kva: Complex64,
    /// Its locational price.
    pub price: Complex64,
    /// The least and the most kW that it could send, if that is known.
    pub range_kw: Option<[f64; 2]>,
    pub import: Kink,
    pub limits: Vec<(Kink, Penalty)>,
}

/// Where a candidate would put one step.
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
    /// For the microgrid at `pcc`. `shaping` is the substation's.
    pub(crate) fn new(
        horizon: &Horizon,
        shaping: &Shaping,
        pcc: usize,
        views: &[View],
        flexibility: Flexibility,
    ) -> Self {
        let mut writer =
            Writer { horizon, model: Model::default(), stiffness: flexibility.stiffness, given_way_kw: Vec::new() };
        let (mut exchange, mut import_columns) = (Vec::new(), Vec::new());
        for (step, view) in views.iter().enumerate() {
            let columns = writer.add_exchange(step, pcc, view);
            import_columns.push(writer.add_import(horizon.tariff(step), view, columns));
            view.limits.iter().for_each(|&(kink, penalty)| writer.add_limit(kink, penalty, view, columns));
            exchange.push(columns);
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
        let present_kva = views.iter().map(|view| view.exchange_kva).collect();
        Self { model: PccModel { model, exchange, ..PccModel::default() }, present_kva, import_columns }
    }

    /// What a candidate would do in each step.
    pub(crate) fn moves(&self, Candidate { values, .. }: &Candidate) -> Vec<Move> {
        let of_step = |step: usize| {
            let [p_kw, q_kvar] = self.model.exchange[step].map(|column| values[column]);
            Move {
                change_kva: Complex64::new(p_kw, q_kvar) - self.present_kva[step],
                import_kw: values[self.import_columns[step]],
            }
        };
        (0..self.present_kva.len()).map(of_step).collect()
    }
}

impl Writer<'_> {
    /// The columns of the microgrid's kW and kvar, paid at its price less the losses that a change adds.
    fn add_exchange(&mut self, step: usize, pcc: usize, view: &View) -> [usize; 2] {
        let Horizon { steps, step_hours, pcc_sizes_kw, .. } = self.horizon;
        let reach = SEARCH.reach_sizes * pcc_sizes_kw[pcc];
        let loss_price = view.import.price.clamp(0.0, steps[step].price.import.abs());
        let loss_weight = loss_price * steps[step].network.strength.pu_per_kw[pcc] * step_hours;
        let mut add = |present: f64, price: f64, range: Option<[f64; 2]>| {
            let [lower, upper] = range.unwrap_or([present - reach, present + reach]);
            let column = self.model.add_column(lower.min(present), upper.max(present), -price * step_hours);
            self.model.constant += price * step_hours * present;
            self.model.add_square(column, loss_weight, present);
            column
        };
        [add(view.exchange_kva.re, view.price.re, view.range_kw), add(view.exchange_kva.im, view.price.im, None)]
    }

    fn add_import(&mut self, tariff: Price, view: &View, exchange: [usize; 2]) -> usize {
        let (given_way_kw, hours) = (self.add_giving_way(view.import), self.horizon.step_hours);
        self.given_way_kw.extend(given_way_kw);
        let import_kw = self.add_kink(view.import, view, exchange, given_way_kw);
        tariff.charge(&mut self.model, &[(import_kw, 1.0)], 0.0, hours);
        self.model.constant -= tariff.bill(view.import.present_kw) * hours;
        import_kw
    }

    fn add_limit(&mut self, kink: Kink, penalty: Penalty, view: &View, exchange: [usize; 2]) {
        let (given_way_kw, hours) = (self.add_giving_way(kink), self.horizon.step_hours);
        let excess_kw = self.add_kink(kink, view, exchange, given_way_kw);
        penalty.charge(&mut self.model, vec![(excess_kw, 1.0)], 0.0, hours);
        self.model.constant -= penalty.per_hour(kink.present_kw) * hours;
    }

    /// The column of the kW by which the others give way at a kink; nothing if they are held still.
    fn add_giving_way(&mut self, kink: Kink) -> Option<usize> {
        let rho = self.stiffness * kink.price.abs().max(self.horizon.price_scale()) / kink.others_kw;
        rho.is_finite().then(|| {
            let reach_kw = SEARCH.others_reach_sizes * kink.others_kw;
            let given_way_kw = self.model.add_column(-reach_kw, reach_kw, 0.0);
            self.model.add_square(given_way_kw, rho / 2.0 * self.horizon.step_hours, 0.0);
            given_way_kw
        })
    }

    /// The column of a kink's quantity. Its present marginal cost is taken off, as the microgrid's price holds that.
    fn add_kink(&mut self, kink: Kink, view: &View, [p_kw, q_kvar]: [usize; 2], given_way_kw: Option<usize>) -> usize {
        let hours = self.horizon.step_hours;
        let mut terms = vec![(p_kw, kink.slopes.re), (q_kvar, kink.slopes.im)];
        terms.extend(given_way_kw.map(|column| (column, -1.0)));
        let constant = kink.present_kw - dot(kink.slopes, view.exchange_kva);
        let (lower, upper) = self.model.range(&terms, constant);
        let quantity = self.model.add_column(lower, upper, -kink.price * hours);
        self.model.constant += kink.price * hours * kink.present_kw;
        terms.push((quantity, -1.0));
        self.model.add_row(-constant, terms, -constant);
        quantity
    }
}
