//! Each party's unserved and shifted energy, fuel, emissions and own bill, and each battery's ageing.

use mmgsim_results::tables::BatteryRow;
use mmgsim_results::{Ledger, ResultError, Summary};

use crate::page::Table;
use crate::run::Run;
use crate::words::{self, number, run_name};

/// A column's heading, its decimals, and its value from a party's unserved kWh and its ledger.
type Column = (&'static str, usize, fn(f64, &Ledger) -> Option<f64>);

const COLUMNS: [Column; 12] = [
    ("Unserved (kWh)", 1, |unserved_kwh, _| Some(unserved_kwh)),
    ("Of it, critical (kWh)", 1, |_, ledger| Some(ledger.critical_shed_kwh)),
    ("Heat unserved (kWh)", 1, |_, ledger| Some(ledger.unserved_heat_kwh)),
    ("Reserve missing (kW·h)", 1, |_, ledger| Some(ledger.missing_reserve_kwh)),
    ("Shifted (kWh)", 1, |_, ledger| Some(ledger.shifted_kwh)),
    ("Battery switches", 0, |_, ledger| Some(ledger.battery_switches as f64)),
    ("Fuel (kWh)", 1, |_, ledger| Some(ledger.fuel_kwh)),
    ("CO₂ (kg)", 1, |_, ledger| Some(ledger.co2_kg)),
    ("SO₂ (kg)", 2, |_, ledger| Some(ledger.so2_kg)),
    ("NOx (kg)", 2, |_, ledger| Some(ledger.nox_kg)),
    ("Emission cost ($)", 2, |_, ledger| Some(ledger.emission_cost)),
    ("Own bill ($)", 2, |_, ledger| ledger.own_bill),
];

/// Only the columns that hold something; nothing if none does.
pub fn parties(run: &Summary) -> Option<Table> {
    let mut of_feeder = Ledger::default();
    of_feeder.emit(run.figures.grid_emissions_kg, run.figures.grid_emission_cost);
    let microgrids =
        run.microgrids.iter().map(|one| (&*one.name, one.totals.shed_kwh, one.totals.ledger.unwrap_or_default()));
    let parties: Vec<_> =
        microgrids.chain([("Feeder and upstream grid", run.figures.feeder_unserved_kwh, of_feeder)]).collect();
    let is_shown = |(_, decimals, value): &&Column| {
        let mut values = parties.iter().filter_map(|(_, unserved_kwh, ledger)| value(*unserved_kwh, ledger));
        values.any(|value| value.abs() >= 0.5 / 10f64.powi(*decimals as i32))
    };
    let shown: Vec<&Column> = COLUMNS.iter().filter(is_shown).collect();
    let headings = shown.iter().map(|column| column.0.replace('$', words::currency(run)));
    let mut table = Table::new(&run_name(run), 1, std::iter::once("Party".into()).chain(headings));
    let cells = |name: &str, unserved_kwh: f64, ledger: &Ledger| {
        let values = shown.iter().map(|(_, decimals, value)| words::optional(value(unserved_kwh, ledger), *decimals));
        std::iter::once(name.to_owned()).chain(values).collect::<Vec<_>>()
    };
    for (name, unserved_kwh, ledger) in &parties {
        table.push(cells(name, *unserved_kwh, ledger));
    }
    table.totals.push(cells("Total", parties.iter().map(|party| party.1).sum(), &run.ledger));
    if parties.iter().any(|(.., ledger)| ledger.own_bill.is_some()) {
        let note = "An own bill is at the microgrid's own tariff, or else at the substation's with the demand charge on \
            its own peak. It is a payment between parties, and no part of the total cost.";
        table.note(note);
    }
    (!shown.is_empty()).then_some(table)
}

pub fn batteries(run: &Run) -> Result<Option<Table>, ResultError> {
    let figures = ["Cycles", "Full-cycle equivalent", "Deepest (%)", "Life used (%)", "Expected life (years)"];
    let columns = ["Microgrid", "Battery"].into_iter().chain(figures);
    let mut table = Table::new(&format!("{}: battery ageing", run_name(run.summary)), 2, columns);
    run.scan(run.steps(), |_, row: BatteryRow| {
        table.push([
            row.microgrid.0,
            row.device.0,
            number(row.cycles.0, 1),
            number(row.full_cycles.0, 2),
            number(100.0 * row.deepest.0, 1),
            words::optional(row.life_used.map(|share| 100.0 * share.0), 4),
            words::optional(row.expected_life_years.map(|years| years.0), 1),
        ]);
    })?;
    let note = "Cycles are counted by rainflow. The expected life is that of repeating this study, and needs the battery's \
        cycle_life or calendar_life_years.";
    table.note(note);
    Ok((!table.rows.is_empty()).then_some(table))
}
