//! The report's tables, against sums done by hand.

use mmgsim_results::Control;
use mmgsim_results::tables::{EventRow, LimitKind, LimitRow, RoundRow};
use serde_json::json;

use crate::support::{Fake, Report, time};

#[test]
fn duals_become_savings_and_steps_with_a_shortfall_are_left_out() {
    let mut run = Fake::new(Control::Central, 6, 3, 1);
    let rows = [
        (1, LimitKind::LowVoltage, "2", 4000.0, 0.0),
        (2, LimitKind::LowVoltage, "2", 6500.0, 0.0),
        (2, LimitKind::Rating, "0-1", 3.25, 0.0),
        (3, LimitKind::Rating, "0-1", 1e6, 0.0),
        (3, LimitKind::LowVoltage, "2", 1e9, 0.012),
    ];
    for (step, limit, element, shadow_cost, shortfall) in rows {
        let (shadow_cost, margin, shortfall) = (shadow_cost.into(), 0.0.into(), shortfall.into());
        run.rows.push(LimitRow { time: time(step), limit, element: element.into(), shadow_cost, margin, shortfall });
    }
    let report = Report::of([run]);
    assert_eq!(
        report.rows("limits")[..2],
        [
            "low voltage|bus 2|2024-01-01 01:00|2024-01-01 03:00|3|0.001 pu|10.50|2024-01-01 02:00|-|1 step, by up to 0.0120 pu",
            "rating|branch 0-1|2024-01-01 02:00|2024-01-01 03:00|2|1 %|3.25|2024-01-01 02:00|-|-",
        ]
    );
    let lane =
        |label, kind, spell: [u8; 2]| json!({"label": label, "marks": [{"kind": kind, "text": "", "spells": [spell]}]});
    let lanes = &report.data["periods"][0]["runs"][0]["limit_lanes"]["lanes"];
    assert_eq!(lanes[0], lane("not met in the plan: low voltage", "not_met", [3, 4]));
    assert_eq!(lanes[1], lane("low voltage, bus 2", "bound", [1, 3]));
}

#[test]
fn gains_are_measured_from_acting_alone_and_the_operator_takes_the_rest() {
    let run = |control, substation: f64, operating, at_tariff, at_prices| {
        let mut run = Fake::new(control, 2, 3, 1);
        (run.summary.figures.substation_cost, run.summary.total_cost) = (substation, substation + operating);
        let site = &mut run.summary.microgrids[0];
        (site.totals.operating_cost, site.bill_at_tariff, site.bill_at_locational_prices) =
            (operating, at_tariff, at_prices);
        run
    };
    let central = || run(Control::Central, 500.0, 80.0, 30.0, Some(-10.0));
    let report = Report::of([central(), run(Control::Independent, 570.0, 0.0, 100.0, None)]);
    assert_eq!(
        report.rows("gains")[1..4],
        [
            "All microgrids|80.00|100.00|30.00|110.00|-10.00|-10.00|70.00|+30.00",
            "Feeder&#x27;s operator|0.00|470.00|470.00|470.00|0.00|510.00|510.00|-40.00",
            "Total|80.00|570.00|500.00|580.00|-10.00|500.00|580.00|-10.00",
        ]
    );
    assert!(Report::of([central()]).html.contains("The gain against acting alone needs a comparison"));
}

#[test]
fn the_operator_bears_the_demand_charge_the_grids_emissions_and_its_own_unserved_load() {
    let mut run = Fake::new(Control::Central, 2, 3, 1);
    let (figures, site) = (&mut run.summary.figures, &mut run.summary.microgrids[0]);
    (figures.substation_cost, figures.demand_cost, figures.grid_emission_cost) = (500.0, 60.0, 7.0);
    (figures.feeder_unserved_kwh, figures.feeder_shed_cost, figures.grid_emissions_kg) = (8.0, 40.0, [90.0, 0.0, 0.0]);
    (site.totals.operating_cost, site.bill_at_tariff, site.bill_at_locational_prices) = (80.0, 30.0, None);
    let report = Report::of([run]);
    assert_eq!(
        report.rows("gains")[2..4],
        ["Feeder&#x27;s operator|47.00|530.00|577.00", "Total|127.00|560.00|687.00"]
    );
    assert_eq!(report.rows("energy")[1], "Feeder and upstream grid|8.0|90.0|7.00");
}

#[test]
fn the_first_negotiation_and_the_longest_later_one_are_kept() {
    let mut run = Fake::new(Control::Admm, 4, 2, 1);
    for (step, round) in
        [9, 2, 5, 3].into_iter().enumerate().flat_map(|(step, rounds)| (1..=rounds).map(move |round| (step, round)))
    {
        let (primal_residual_kw, dual_residual_per_kwh, cost) = (1.0.into(), 0.1.into(), 0.0.into());
        run.rows.push(RoundRow {
            time: time(step),
            round,
            stage: 0,
            primal_residual_kw,
            dual_residual_per_kwh,
            cost,
            stale: 0,
            bytes: 1,
        });
    }
    let data = Report::of([run]).data;
    let kept = data["runs"][0]["negotiations"].as_array().unwrap().iter();
    let kept: Vec<_> =
        kept.map(|one| (one["step"].as_u64().unwrap(), one["rounds"].as_array().unwrap().len())).collect();
    assert_eq!(kept, [(0, 9), (2, 5)]);
}

#[test]
fn names_stay_text() {
    let hostile = "</script><img src=x onerror=alert(1)><!--";
    let mut run = Fake::new(Control::Central, 2, 2, 2);
    (run.summary.study, run.summary.currency, run.layout.buses[1].name) =
        (hostile.into(), hostile.into(), Some(hostile.into()));
    (run.summary.microgrids[0].name, run.summary.microgrids[1].name) = (hostile.into(), "=cmd()".into());
    run.summary.figures.warnings.push(hostile.into());
    run.summary.provenance.settings = json!({ hostile: hostile });
    run.rows.push(EventRow { time: time(1), microgrid: "=cmd()".into(), event: hostile.into() });
    let report = Report::of([run]);
    assert!(!report.html.contains("<img src=x") && !report.html.contains("<!--"));
    assert_eq!(report.html.matches("</script>").count(), 3);
    assert_eq!(report.data["microgrids"][0][0], hostile);
    let charts = &report.data["periods"][0]["runs"][0];
    assert_eq!(charts["event_lanes"]["lanes"][0]["label"], "=cmd()");
    assert_eq!(charts["event_lanes"]["lanes"][0]["marks"][0]["text"], hostile);
    assert_eq!(charts["microgrids"][1]["exchange_kw"]["mean"][0], -100);
}
