use mmgsim_report::closing_table;
use mmgsim_results::tables::LimitKind;
use mmgsim_results::{Breach, Control, Foresight, PlanStatus, Summary};

fn run(control: Control, foresight: Foresight, total_cost: f64) -> Summary {
    let mut run = Summary::default();
    (run.control, run.foresight, run.total_cost, run.finished) = (control, foresight, total_cost, true);
    run.currency = "EUR".into();
    run
}

fn row<'a>(table: &'a str, label: &str) -> Vec<&'a str> {
    table.lines().filter_map(|line| line.trim().strip_prefix(label)).flat_map(str::split_whitespace).collect()
}

#[test]
fn a_run_that_saves_by_breaching_or_by_draining_stores_does_not_win() {
    let mut breaching = run(Control::Independent, Foresight::Perfect, 900.0);
    breaching.figures.voltage_violations = 3;
    let time = "2024-01-15T18:00:00".into();
    breaching.figures.worst_breaches.push(Breach {
        time,
        limit: LimitKind::LowVoltage,
        element: "18".into(),
        excess: 0.02,
    });
    let mut draining = run(Control::Rule, Foresight::Perfect, 950.0);
    draining.stored_value = -100.0;
    let table = closing_table(&[breaching, draining, run(Control::Central, Foresight::Perfect, 1000.0)]);
    assert_eq!(row(&table, "Limits"), ["BREACHED", "kept", "kept"]);
    assert_eq!(row(&table, "Above the base (%)"), ["(-10.00)", "+5.00", "0.00"]);
    assert!(table.contains("Cheapest within the limits: central-perfect."), "{table}");
    assert!(table.contains("bus 18 is 0.0200 pu below the voltage band at 2024-01-15 18:00"), "{table}");
}

#[test]
fn another_base_is_named_and_an_unfinished_run_is_not_compared() {
    let mut stopped = run(Control::Central, Foresight::Perfect, -900.0);
    stopped.finished = false;
    let runs =
        [stopped, run(Control::Rule, Foresight::Rolling, -100.0), run(Control::Admm, Foresight::Rolling, -200.0)];
    let table = closing_table(&runs);
    assert_eq!(row(&table, "Above the base (%)"), ["-", "+50.00", "0.00"]);
    assert!(table.contains("The base is admm-rolling") && table.contains("Stopped early"), "{table}");
}

#[test]
fn many_runs_and_long_warnings_fit_a_hundred_columns() {
    let mut one = run(Control::Independent, Foresight::DayAhead, 12_345_678.9);
    one.figures.warnings.push("too little \u{1b}[2J history ".repeat(20));
    one.figures.plans = 7;
    one.figures.plan_statuses.insert(PlanStatus::OutOfTime, 2);
    let table = closing_table(&vec![one; 12]);
    assert!(table.lines().all(|line| line.chars().count() <= 100) && !table.contains('\u{1b}'), "{table}");
    assert_eq!(row(&table, "Total cost (EUR)"), ["12,345,678.90"; 12]);
    assert!(table.contains("2 of 7 plans ended \"out of time\""), "{table}");
}

#[test]
fn limits_that_were_kept_do_not_hide_what_was_given_up() {
    let (mut shedding, mut short) =
        (run(Control::Central, Foresight::Perfect, 1.0), run(Control::Admm, Foresight::Perfect, 1.0));
    (shedding.shed_kwh, short.ledger.missing_reserve_kwh, short.figures.gap) = (12.0, 3.0, Some(0.0123));
    let mut dark = run(Control::Rule, Foresight::Perfect, 1.0);
    dark.figures.collapses = 1;
    let table = closing_table(&[shedding, short, dark]);
    assert_eq!(row(&table, "Limits").join(" "), "kept; load shed kept; reserve missing BREACHED");
    assert_eq!(row(&table, "Proved gap, largest (%)"), ["-", "1.23", "-"]);
}
