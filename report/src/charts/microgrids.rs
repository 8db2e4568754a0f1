//! Each microgrid's dispatch, envelopes, stores, prices and forecasts.

use std::collections::BTreeMap;

use mmgsim_results::ResultError;
use mmgsim_results::tables::{DeviceRow, EnvelopeRow, ForecastRow, HeatRow, MicrogridRow};
use serde::Serialize;

use super::period::Period;
use super::trace::Trace;
use crate::run::Run;

#[derive(Serialize)]
pub struct Microgrids {
    /// In the summary's order.
    microgrids: Vec<Microgrid>,
    feeder_forecasts: Vec<Forecast>,
}

#[derive(Default, Serialize)]
struct Microgrid {
    exchange_kw: Trace,
    exchange_kvar: Trace,
    price_per_kwh: Trace,
    /// Its envelope, with the import negative. Empty if it had none.
    import_limit_kw: Trace,
    export_limit_kw: Trace,
    /// Empty if it keeps its devices private.
    kinds: Vec<KindTraces>,
    shed_kw: Trace,
    curtailed_kw: Trace,
    /// The same for heat. Empty if it has no heat side.
    heat_kinds: Vec<KindTraces>,
    unserved_heat_kw: Trace,
    vented_kw: Trace,
    forecasts: Vec<Forecast>,
}

/// All devices of one kind. Output and intake are kept separately, so that a store's charging and discharging do not
/// average to zero.
#[derive(Default, Serialize)]
struct KindTraces {
    name: String,
    gives_kw: Trace,
    takes_kw: Trace,
    stored_kwh: Trace,
}

#[derive(Default, Serialize)]
struct Forecast {
    series: String,
    forecast: Trace,
    actual: Trace,
}

pub fn read(run: &Run, period: &Period) -> Result<Microgrids, ResultError> {
    let names = run.summary.microgrids.iter().enumerate();
    let places: BTreeMap<_, _> = names.map(|(place, microgrid)| (&*microgrid.name, place)).collect();
    let mut microgrids: Vec<_> = run.summary.microgrids.iter().map(|_| Microgrid::default()).collect();
    run.scan(period.steps(), |step, row: MicrogridRow| {
        let Some(&place) = places.get(&*row.microgrid.0) else { return };
        microgrids[place].exchange_kw.add(period, step, row.p_kw.0);
        microgrids[place].exchange_kvar.add(period, step, row.q_kvar.0);
        microgrids[place].price_per_kwh.add(period, step, row.price_per_kwh.map(|price| price.0));
    })?;
    run.scan(period.steps(), |step, row: EnvelopeRow| {
        let Some(&place) = places.get(&*row.microgrid.0) else { return };
        microgrids[place].import_limit_kw.add(period, step, -row.import_limit_kw.0);
        microgrids[place].export_limit_kw.add(period, step, row.export_limit_kw.0);
    })?;

    run.scan_steps(period.steps(), |step, rows: &mut [DeviceRow]| {
        rows.sort_by(|a, b| (&a.microgrid, &a.kind).cmp(&(&b.microgrid, &b.kind)));
        for rows in rows.chunk_by(|a, b| a.microgrid == b.microgrid) {
            if let Some(&place) = places.get(&*rows[0].microgrid.0) {
                microgrids[place].add_devices(period, step, rows);
            }
        }
    })?;
    run.scan_steps(period.steps(), |step, rows: &mut [HeatRow]| {
        rows.sort_by(|a, b| (&a.microgrid, &a.kind).cmp(&(&b.microgrid, &b.kind)));
        for rows in rows.chunk_by(|a, b| a.microgrid == b.microgrid) {
            if let Some(&place) = places.get(&*rows[0].microgrid.0) {
                microgrids[place].add_heat(period, step, rows);
            }
        }
    })?;
    microgrids.iter_mut().for_each(Microgrid::drop_idle_traces);

    let mut feeder_forecasts = Vec::new();
    run.scan(period.steps(), |step, row: ForecastRow| {
        let owner = places.get(&*row.microgrid.0).map_or(&mut feeder_forecasts, |&at| &mut microgrids[at].forecasts);
        let new = || Forecast { series: row.series.0.clone(), ..Forecast::default() };
        let series = find_or_add(owner, |known| known.series == row.series.0, new);
        series.forecast.add(period, step, row.forecast.0);
        series.actual.add(period, step, row.actual.0);
    })?;
    Ok(Microgrids { microgrids, feeder_forecasts })
}

impl Microgrid {
    /// Adds one step's rows, which are sorted by kind.
    fn add_devices(&mut self, period: &Period, step: usize, rows: &[DeviceRow]) {
        self.shed_kw.add(period, step, rows.iter().map(|row| row.shed_kw.0).sum::<f64>());
        self.curtailed_kw.add(period, step, rows.iter().map(|row| row.curtailed_kw.0).sum::<f64>());
        for rows in rows.chunk_by(|a, b| a.kind == b.kind) {
            let kind = KindTraces::of(&mut self.kinds, &rows[0].kind.0);
            kind.add(period, step, rows.iter().map(|row| row.p_kw.0));
            let stored_kwh = rows.iter().filter_map(|row| Some(row.energy_kwh?.0)).reduce(|a, b| a + b);
            kind.stored_kwh.add(period, step, stored_kwh);
        }
    }

    fn add_heat(&mut self, period: &Period, step: usize, rows: &[HeatRow]) {
        self.unserved_heat_kw.add(period, step, rows.iter().map(|row| row.unserved_kw.0).sum::<f64>());
        self.vented_kw.add(period, step, rows.iter().map(|row| row.vented_kw.0).sum::<f64>());
        for rows in rows.chunk_by(|a, b| a.kind == b.kind) {
            let flows_kw = rows.iter().map(|row| row.heat_kw.0);
            KindTraces::of(&mut self.heat_kinds, &rows[0].kind.0).add(period, step, flows_kw);
        }
    }

    fn drop_idle_traces(&mut self) {
        let kinds = self.kinds.iter_mut().chain(&mut self.heat_kinds);
        let powers = kinds.flat_map(|kind| [&mut kind.gives_kw, &mut kind.takes_kw]);
        let unused = [&mut self.shed_kw, &mut self.curtailed_kw, &mut self.unserved_heat_kw, &mut self.vented_kw];
        for trace in powers.chain(unused).filter(|trace| trace.is_negligible()) {
            *trace = Trace::default();
        }
    }
}

impl KindTraces {
    fn of<'a>(kinds: &'a mut Vec<Self>, name: &str) -> &'a mut Self {
        find_or_add(kinds, |kind| kind.name == name, || Self { name: name.into(), ..Self::default() })
    }

    /// Adds what its devices gave and took in a step.
    fn add(&mut self, period: &Period, step: usize, flows_kw: impl Iterator<Item = f64> + Clone) {
        self.gives_kw.add(period, step, flows_kw.clone().map(|kw| kw.max(0.0)).sum::<f64>());
        self.takes_kw.add(period, step, flows_kw.map(|kw| kw.min(0.0)).sum::<f64>());
    }
}

fn find_or_add<T>(list: &mut Vec<T>, is_it: impl Fn(&T) -> bool, new: impl FnOnce() -> T) -> &mut T {
    match list.iter().position(is_it) {
        Some(place) => &mut list[place],
        None => list.push_mut(new()),
    }
}
