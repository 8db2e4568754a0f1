//! `mmgsim reliability`.

use std::path::PathBuf;

use mmgsim_planning::reliability::{Assessment, Estimate, assess, usual_samples};
use mmgsim_report::page::{Chart, Line, Page, Point, Table, number};
use mmgsim_results::write_json;

use super::flags::StudyFlags;

const MAX_SAMPLES: u32 = 2_000_000;
/// With fewer samples that lose load, the normal law does not give their interval.
const FEW_LOSSES: usize = 30;
const SHOWN_STATES: usize = 40;

/// How often, and by how much, the microgrids' supply falls short of their load
#[derive(clap::Args)]
#[command(after_help = "Examples:
  mmgsim reliability study.toml
  mmgsim reliability study.toml --out reliability --samples 2000")]
pub(super) struct Args {
    #[command(flatten)]
    study: StudyFlags,
    /// A folder for reliability.json and report.html, which add the outage tables
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// How often Monte Carlo lives through the study's steps [default: 500 years' worth]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(2..=i64::from(MAX_SAMPLES)))]
    samples: Option<u32>,
    /// The seed of the failures [default: the study's]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let study = args.study.load()?.0;
    let (settings, grid) = (&study.coordinator.settings, &study.coordinator.grid);
    let (hours, seed) = (grid.steps() as f64 * grid.step_hours(), args.seed.unwrap_or(settings.seed));
    let samples = args.samples.unwrap_or(usual_samples(&study) as u32);
    let assessments = assess(&study, samples as usize, seed);

    let mut notes = vec![format!(
        "Figures are for a year, scaled from the study's {} hours. Monte Carlo lived through them {} times with seed \
         {seed}, and gives 95 % intervals. The feeder's own load, voltages and ratings are not counted.",
        number(hours, 0),
        number(samples.into(), 0),
    )];
    if study.reliability == Default::default() {
        notes.push("Nothing can fail in this study: it has no [reliability] table.".into());
    }
    let indices = [0, 1].map(|case| indices(&assessments, case));
    let tables = indices.into_iter().chain(assessments.iter().filter(|system| system.firm_kw > 0.0).map(outage_table));
    let charts = [0, 1].map(|case| chart(&assessments, case)).into();
    let page = Page { title: format!("Reliability of {}", settings.name), notes, charts, tables: tables.collect() };
    super::print(page.text(CASES.len()))?;

    let Some(out) = args.out else { return Ok(()) };
    super::flags::make_folder(&out)?;
    let json = serde_json::json!({ "study": settings.name, "samples": samples, "seed": seed, "systems": assessments });
    write_json(&out.join("reliability.json"), &json)?;
    let report = out.join(mmgsim_report::REPORT_FILE);
    page.write(&report)?;
    super::print(format_args!("\nReport: {}", report.display()))
}

fn name(system: &Assessment) -> String {
    system.microgrid.clone().unwrap_or("all together".into())
}

const CASES: [&str; 2] = ["With the upstream grid", "Without the upstream grid"];

/// The decimals that show four digits of a value.
fn decimals(value: f64) -> usize {
    if value > 0.0 { (3.0 - value.log10().floor()).clamp(0.0, 9.0) as usize } else { 0 }
}

fn digits(value: f64) -> String {
    number(value, decimals(value))
}

fn indices(assessments: &[Assessment], case: usize) -> Table {
    let mut table =
        Table::new(CASES[case], 2, ["Microgrid", "Method", "LOLP", "LOLE, h", "EENS, kWh", "Losses of load"]);
    for system in assessments {
        let (case, exact) = (&system.cases[case], system.cases[case].table);
        let method = if exact.is_exact { "outage table" } else { "outage table, merged" };
        let figures = [exact.lolp, exact.lole_hours, exact.eens_kwh].map(digits);
        table.push([name(system), method.into()].into_iter().chain(figures).chain([String::new()]));
        for (method, sampled) in [("Monte Carlo", &case.without_storage), ("with batteries", &case.with_storage)] {
            let is_unsure = sampled.samples_with_loss < FEW_LOSSES && exact.lolp > 0.0;
            let interval = |Estimate { mean, margin }| format!("{} ± {}", digits(mean), number(margin, decimals(mean)));
            let method = format!("{method}{}", if is_unsure { " *" } else { "" });
            let figures = [sampled.lole_hours, sampled.eens_kwh, sampled.events].map(interval);
            table.push([String::new(), method, digits(sampled.lole_hours.mean / 8760.0)].into_iter().chain(figures));
            if is_unsure && table.notes.is_empty() {
                table.notes.push(format!(
                    "* Under {FEW_LOSSES} samples lost load, so the interval is unsure; raise --samples."
                ));
            }
        }
    }
    if assessments.iter().any(|system| !system.cases[case].table.is_exact) {
        table.notes.push("A merged table had too many states, and near ones were joined at their mean.".into());
    }
    table
}

fn outage_table(system: &Assessment) -> Table {
    let title =
        format!("Capacity outage table: {}, {} kW of generators and CHP", name(system), number(system.firm_kw, 0));
    let mut table = Table::new(&title, 0, ["Outage, kW", "Probability", "Probability of at least that"]);
    for state in system.outage_table.iter().take(SHOWN_STATES) {
        table.push([number(state.outage_kw, 1), number(state.probability, 9), number(state.at_least, 9)]);
    }
    if system.outage_table.len() > SHOWN_STATES {
        table.notes.push(format!("reliability.json has all {} states.", system.outage_table.len()));
    }
    table
}

fn chart(assessments: &[Assessment], case: usize) -> Chart {
    let line = |name: &str, has_storage: bool| {
        let point = |(place, system): (usize, &Assessment)| {
            let case = &system.cases[case];
            let Estimate { mean, margin } = if has_storage { case.with_storage } else { case.without_storage }.eens_kwh;
            Point {
                x: place as f64,
                y: Some(mean),
                range: Some([(mean - margin).max(0.0), mean + margin]),
                flagged: false,
            }
        };
        Line { name: name.into(), points: assessments.iter().enumerate().map(point).collect() }
    };
    Chart {
        title: CASES[case].into(),
        x_label: "Microgrid".into(),
        y_label: "Energy not served, kWh a year".into(),
        categories: assessments.iter().map(name).collect(),
        lines: vec![line("Without batteries", false), line("With batteries", true)],
        note: "From Monte Carlo. Whiskers are 95 % intervals.".into(),
    }
}
