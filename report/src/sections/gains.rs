//! Who gains: each party's share of the total cost, under two ways of billing.

use mmgsim_results::{Control, MicrogridSummary, Summary};

use crate::comparison::{Comparison, Extra};
use crate::page::Table;
use crate::verdict::caused_breach;
use crate::voltage_reduction;
use crate::words::{self, FELT_COST, NONE, number, run_name};

pub const NOTES: &str = "A microgrid's net cost is its operating cost (fuel, emissions, wear and shedding) plus the bill \
    for its exchange; a negative bill is income. The feeder's operator pays the substation's bill with any demand \
    charge, bears the grid's emissions and its own unserved load, and collects the microgrids' bills. What remains to it covers the feeder's own load and losses, before any income from other \
    customers; a negative remainder is kept. So each column of net costs adds up to the total cost. A gain is the net \
    cost when acting alone, billed at the tariff, less the net cost here.";

/// What one party pays.
#[derive(Clone, Copy, Default, derive_more::Add)]
struct Account {
    operating: f64,
    bill_at_tariff: f64,
    bill_at_prices: f64,
}

impl Account {
    fn of(microgrid: &MicrogridSummary) -> Self {
        Self {
            operating: microgrid.totals.operating_cost,
            bill_at_tariff: microgrid.bill_at_tariff,
            bill_at_prices: microgrid.bill_at_locational_prices.unwrap_or(microgrid.bill_at_tariff),
        }
    }

    /// All microgrids, the feeder's operator, and both together.
    fn totals(run: &Summary) -> [Self; 3] {
        let microgrids = run.microgrids.iter().map(Self::of).fold(Self::default(), |sum, account| sum + account);
        let substation_bill = run.figures.substation_cost + run.figures.demand_cost;
        let operator = Self {
            operating: run.figures.grid_emission_cost + run.figures.feeder_shed_cost,
            bill_at_tariff: substation_bill - microgrids.bill_at_tariff,
            bill_at_prices: substation_bill - microgrids.bill_at_prices,
        };
        [microgrids, operator, microgrids + operator]
    }
}

pub fn table(run: &Summary, comparison: &Comparison) -> Table {
    let has_prices = run.microgrids.iter().any(|microgrid| microgrid.bill_at_locational_prices.is_some());
    let is_alone = run.control == Control::Independent;
    let alone = comparison.counterpart(run, Control::Independent).filter(|_| run.finished && !is_alone);
    let cells = |name: &str, here: Account, before: Option<Account>| {
        let before = before.map(|before| before.operating + before.bill_at_tariff);
        let mut cells = vec![name.to_owned(), number(here.operating, 2)];
        cells.extend(alone.map(|_| words::optional(before, 2)));
        for bill in [Some(here.bill_at_tariff), has_prices.then_some(here.bill_at_prices)].into_iter().flatten() {
            let net = here.operating + bill;
            cells.extend([number(bill, 2), number(net, 2)]);
            cells.extend(alone.map(|_| before.map_or(NONE.into(), |before| words::signed(before - net, 2))));
        }
        cells
    };

    let mut columns = vec!["Party".to_owned(), "Operating cost".into()];
    columns.extend(alone.map(|_| "Net cost acting alone".into()));
    for billing in ["the tariff", "locational prices"].into_iter().take(1 + usize::from(has_prices)) {
        columns.extend([format!("Bill at {billing}"), format!("Net cost at {billing}")]);
        columns.extend(alone.map(|_| format!("Gain at {billing}")));
    }
    let mut table = Table::new(&format!("{} ({})", run_name(run), run.currency), 1, columns);
    for microgrid in &run.microgrids {
        let before = alone.and_then(|alone| alone.microgrids.iter().find(|other| other.name == microgrid.name));
        table.push(cells(&microgrid.name, Account::of(microgrid), before.map(Account::of)));
    }
    let (here, before) = (Account::totals(run), alone.map(Account::totals));
    for (place, name) in ["All microgrids", "Feeder's operator", "Total"].into_iter().enumerate() {
        table.totals.push(cells(name, here[place], before.map(|before| before[place])));
    }

    let caveat = ", which breached limits, so the gains are net of the price of keeping them";
    table.note(match alone {
        Some(alone) => {
            format!("Acting alone is {}{}.", run_name(alone), if caused_breach(alone) { caveat } else { "" })
        }
        None if is_alone => "In this run each microgrid acts alone.".into(),
        None => format!(
            "The gain against acting alone needs a comparison in which this run and independent-{} both finished.",
            run.foresight
        ),
    });
    if alone.is_some_and(|alone| (alone.stored_value - run.stored_value).abs() >= FELT_COST) {
        table.note("The two runs left different energy in stores, which the gains do not count.");
    }
    if let Some(part) = alone.and_then(|alone| Extra::of(alone, run)?.material_voltage_reduction()) {
        table.note(format!("Of the total gain, {} is {}.", words::money(part, run), voltage_reduction::NAME));
    }
    if !has_prices {
        table.note("This run made no locational prices.");
    } else if run.figures.plan_statuses.contains_key(&mmgsim_results::PlanStatus::LimitsBreached) {
        let note =
            "Some plans could not keep the limits. Their prices hold a steering penalty, and are no basis for a bill.";
        table.note(note);
    }
    table
}
