//! What coarse actions do, tabulated from the devices' own simulation so that training can look it up.

use mmgsim_microgrid::{DeviceOutcome, Generator, Inputs, Microgrid, Moment, Power, Series, SetPoint, State, Store};

const MAX_LEVELS: usize = 201;
/// The number of linear segments in a generator's cost curve.
const PIECES: usize = 4;
/// More generators than this start in groups.
const MAX_GROUPS: usize = 3;

fn giving(p_kw: f64) -> SetPoint {
    SetPoint { power: Power { p_kw, q_kvar: 0.0 }, on: true, ..SetPoint::default() }
}

/// A microgrid with only the wanted devices, and with no local loop to adjust them.
fn alone(microgrid: &Microgrid, is_wanted: impl Fn(&str) -> bool) -> Microgrid {
    Microgrid { local_loop: false, ..microgrid.keeping(|device| is_wanted(device.name())) }
}

/// All batteries as one store, with evenly spaced energy levels from their minimum to their maximum.
pub(crate) struct Storage {
    /// For each level, the levels that one period can reach, each with its output in kW and its wear.
    pub moves: Vec<Vec<(usize, f64, f64)>>,
    pub level_kwh: f64,
    pub floor_kwh: f64,
    pub initial_kwh: f64,
    /// The lowest round-trip efficiency among the batteries.
    pub round_trip: f64,
}

impl Storage {
    pub(crate) fn new(microgrid: &Microgrid, wanted_levels: usize, period_hours: f64) -> Self {
        let batteries = alone(microgrid, |name| microgrid.battery.iter().any(|battery| battery.name == name));
        let stores: Vec<Store> = batteries.battery.iter().map(|battery| battery.store.clone()).collect();
        let sum = |read: &dyn Fn(&Store) -> f64| stores.iter().map(read).sum::<f64>();
        let usable_kwh = sum(&|store| (store.soc_max - store.soc_min) * store.kwh);
        let gain_kwh = sum(&|store| store.charge_kw.min(store.discharge_kw) * store.charge_efficiency * period_hours);
        let needed = (usable_kwh / gain_kwh).ceil().min(MAX_LEVELS as f64 - 1.0) as usize + 1;
        let levels = if usable_kwh > 0.0 { wanted_levels.max(needed) } else { 1 };
        let gaps = (levels - 1).max(1) as f64;
        let soc = |store: &Store, level: usize| store.soc_min + (store.soc_max - store.soc_min) * level as f64 / gaps;
        let no_series = Series::new();
        let moment = Moment::new(Inputs { series: &no_series, step: 0 }, period_hours);
        let towards = |level: usize, plant: &Microgrid, states: &[State]| {
            let asked = |(store, state): (&Store, &State)| {
                giving(store.power_to_reach_kw(state, soc(store, level) * store.kwh, period_hours))
            };
            plant.simulate(&stores.iter().zip(states).map(asked).collect::<Vec<_>>(), &moment, states)
        };
        // Treat each level as reached by discharging from full, so that wear by depth is that of a whole day's cycle.
        let mut full = batteries.clone();
        for battery in &mut full.battery {
            (battery.store.soc_initial, battery.inverter.kva) = (battery.store.soc_max, None);
            (battery.store.charge_kw, battery.store.discharge_kw) = (f64::MAX, f64::MAX);
        }
        let moves_from = |from: usize| {
            let at_rest = |outcome: &DeviceOutcome| State { discharging: None, ..outcome.state.clone() };
            let states: Vec<State> = towards(from, &full, &full.initial_states()).iter().map(at_rest).collect();
            let reach = |to: usize| {
                let outcomes = towards(to, &batteries, &states);
                let held_kwh: f64 = outcomes.iter().map(|outcome| outcome.state.energy_kwh).sum();
                let missed_kwh = (held_kwh - sum(&|store| soc(store, to) * store.kwh)).abs();
                let (p_kw, wear) =
                    outcomes.iter().fold((0.0, 0.0), |sum, own| (sum.0 + own.power.p_kw, sum.1 + own.cost));
                // If some batteries are slower than others, a level counts as reached when the total energy is near it.
                let allowed_kwh = usable_kwh / gaps * if stores.len() > 1 { 0.25 } else { 1e-6 };
                (to == from || missed_kwh <= allowed_kwh).then_some((to, p_kw, wear))
            };
            (0..from).rev().map_while(reach).chain((from..levels).map_while(reach)).collect()
        };
        Self {
            moves: (0..levels).map(moves_from).collect(),
            level_kwh: usable_kwh / gaps,
            floor_kwh: sum(&|store| store.soc_min * store.kwh),
            initial_kwh: sum(&|store| store.soc_target() * store.kwh),
            round_trip: stores.iter().map(|store| store.round_trip()).fold(1.0, f64::min),
        }
    }

    pub(crate) fn energy_kwh(&self, level: usize) -> f64 {
        self.floor_kwh + self.level_kwh * level as f64
    }

    pub(crate) fn nearest_level(&self, energy_kwh: f64) -> usize {
        (((energy_kwh - self.floor_kwh) / self.level_kwh).round() as usize).min(self.moves.len() - 1)
    }
}

/// The generators that can be switched, in groups from the cheapest. In mode `m`, the first `m` groups run.
pub(crate) struct Fleet {
    /// Each group's places among the microgrid's generators.
    pub groups: Vec<Vec<usize>>,
    /// For each period and mode, points of output in kW and hourly cost.
    pub curves: Vec<Vec<Vec<[f64; 2]>>>,
    /// For each mode, and each mode after it, the cost of the starts or stops.
    pub changes: Vec<Vec<f64>>,
}

impl Fleet {
    /// `periods` hold the fuel prices of each period.
    pub(crate) fn new(microgrid: &Microgrid, periods: &[Inputs]) -> Self {
        let units = &microgrid.generator;
        let mut order: Vec<usize> = (0..units.len()).filter(|&unit| !units[unit].commitment.must_run).collect();
        let at_full_load =
            |&unit: &usize| hourly_costs(microgrid, &units[unit], periods[0])[PIECES][1] / units[unit].max_kw;
        order.sort_by(|a, b| at_full_load(a).total_cmp(&at_full_load(b)));
        let groups: Vec<Vec<usize>> = order.chunks(order.len().div_ceil(MAX_GROUPS).max(1)).map(Vec::from).collect();
        let curves_at = |&inputs: &Inputs| {
            let own: Vec<_> = units.iter().map(|unit| hourly_costs(microgrid, unit, inputs)).collect();
            let curve = |mode: usize| in_merit_order(groups[..mode].iter().flatten().map(|&unit| &own[unit][..]));
            (0..=groups.len()).map(curve).collect()
        };
        let change = |from: usize, to: usize| -> f64 {
            let changed = groups[from.min(to)..from.max(to)].iter().flatten().map(|&unit| &units[unit].commitment);
            changed.map(|unit| if to > from { unit.start_cost } else { unit.stop_cost }).sum()
        };
        let changes = (0..=groups.len()).map(|from| (0..=groups.len()).map(|to| change(from, to)).collect()).collect();
        Self { curves: periods.iter().map(curves_at).collect(), changes, groups }
    }
}

/// Points of output and hourly cost, from a running unit's least output to its most.
fn hourly_costs(microgrid: &Microgrid, unit: &Generator, inputs: Inputs) -> Vec<[f64; 2]> {
    let own = alone(microgrid, |name| name == unit.name);
    let point = |piece: usize| {
        let p_kw = unit.min_kw + (unit.max_kw - unit.min_kw) * piece as f64 / PIECES as f64;
        let running = State { on: true, last_kw: p_kw, ..State::default() };
        [p_kw, own.simulate(&[giving(p_kw)], &Moment::new(inputs, 1.0), &[running])[0].cost]
    };
    (0..=PIECES).map(point).collect()
}

/// The cost of several running units together, each further kW coming from the cheapest.
fn in_merit_order<'a>(units: impl Iterator<Item = &'a [[f64; 2]]>) -> Vec<[f64; 2]> {
    let (mut point, mut pieces) = ([0.0; 2], Vec::new());
    for points in units {
        point = [point[0] + points[0][0], point[1] + points[0][1]];
        pieces.extend(points.windows(2).map(|pair| [pair[1][0] - pair[0][0], pair[1][1] - pair[0][1]]));
    }
    pieces.retain(|piece| piece[0] > 0.0);
    pieces.sort_by(|a, b| (a[1] / a[0]).total_cmp(&(b[1] / b[0])));
    let mut curve = vec![point];
    for [kw, cost] in pieces {
        point = [point[0] + kw, point[1] + cost];
        curve.push(point);
    }
    curve
}
