//! One device's capacity under each control.

use mmgsim_planning::hosting::{DeviceCapacity, Ending, TrialOutcome};
use mmgsim_results::{Control, Fixed, Foresight};
use serde_json::{Value, json};

use super::{BINDING_HEADINGS, SHARED_COLUMNS, binding_cells, binding_fields, describe, kw, shared_json};
use crate::cautions::shortcomings;
use crate::page::{Chart, ChartPoint, Line, Page, Table};
use crate::words::{number, unrated_note};

/// The chart leaves out sizes above this multiple of the largest capacity, which would squeeze the rest together.
const CHARTED_MULTIPLE: f64 = 2.0;

/// What was asked, and what was found.
#[allow(missing_docs)]
pub struct DeviceFindings {
    pub study: String,
    /// `MICROGRID.DEVICE`.
    pub device: String,
    pub is_generation: bool,
    /// Its size in the study.
    pub written_kw: f64,
    pub foresight: Foresight,
    pub max_curtailment_percent: f64,
    pub capacities: Vec<(Control, DeviceCapacity)>,
}

impl DeviceFindings {
    pub(super) fn json(&self) -> Value {
        let entry = |(control, capacity): &(Control, DeviceCapacity)| {
            let mut entry = shared_json(capacity.kw, capacity.binding.as_ref());
            entry["ended_by"] = json!(capacity.ending);
            entry["curtailment_percent"] = json!(capacity.curtailment_percent);
            entry["plan_statuses"] = json!(capacity.summary.figures.plan_statuses);
            entry["warnings"] = json!(capacity.summary.figures.warnings);
            entry["runs"] = json!(capacity.trials.len());
            (control.to_string(), entry)
        };
        Value::Object(self.capacities.iter().map(entry).collect())
    }

    pub(super) fn write_csv(&self, table: &mut csv::Writer<Vec<u8>>) -> csv::Result<()> {
        table.serialize(("control", SHARED_COLUMNS, ["ended_by", "curtailment_percent", "runs"]))?;
        self.capacities.iter().try_for_each(|(control, capacity)| {
            let more = (capacity.ending, Fixed::<3>(capacity.curtailment_percent), capacity.trials.len());
            table.serialize((control, Fixed::<3>(capacity.kw), binding_fields(capacity.binding.as_ref()), more))
        })
    }

    /// What becomes of the energy that does not fit.
    fn loss(&self) -> &'static str {
        if self.is_generation { "curtailed" } else { "not served" }
    }

    fn loss_heading(&self) -> String {
        format!("Energy {}, %", self.loss())
    }

    pub(super) fn page(&self) -> Page {
        let title = format!("Hosting capacity of {}: {}", self.device, self.study);
        let figures = ["kW".into(), self.loss_heading()];
        let headings = ["Control"].into_iter().chain(BINDING_HEADINGS).map(String::from).chain(figures.clone());
        let mut capacities = Table::new(&title, 1 + BINDING_HEADINGS.len(), headings);
        let mut runs = Table::new("The runs", 2, ["Control".into(), "Fits".into()].into_iter().chain(figures));
        let (mut notes, mut remarks) = (Vec::new(), Vec::new());
        for (control, capacity) in &self.capacities {
            let at_least = if capacity.ending == Ending::NothingBinds { "at least " } else { "" };
            let figures = [format!("{at_least}{}", kw(capacity.kw)), number(capacity.curtailment_percent, 2)];
            let cells = [control.to_string()].into_iter().chain(binding_cells(capacity.binding.as_ref()));
            capacities.push(cells.chain(figures)).flagged = capacity.kw == 0.0;
            notes.push(format!("{control}: {}", self.explain(capacity)));
            let of_run = |caution| format!("{control}, at {} kW: {caution}", kw(capacity.kw));
            remarks.extend(shortcomings(&capacity.summary).into_iter().map(of_run));
            for trial in &capacity.trials {
                let fits = if trial.fits { "yes" } else { "no" };
                runs.push([control.to_string(), fits.into(), kw(trial.kw), number(trial.curtailment_percent, 2)]);
            }
        }
        notes.push(format!(
            "A size fits if its run, with {} foresight, has no new or worsened breach, sheds no other load for it, and \
             leaves at most {} % of its energy {}. The study has it at {} kW.",
            self.foresight,
            self.max_curtailment_percent,
            self.loss(),
            kw(self.written_kw),
        ));
        if self.is_generation {
            notes.push("What other plants are curtailed to make room for it counts as its own curtailment.".into());
        }
        notes.extend(self.capacities.first().map(|(_, capacity)| unrated_note(&capacity.summary)));
        notes.extend(remarks);
        Page { title, notes, charts: vec![self.chart()], tables: vec![capacities, runs], leading_tables: 1 }
    }

    fn explain(&self, capacity: &DeviceCapacity) -> String {
        let subject = if capacity.kw > 0.0 { "A larger size" } else { "No size fits. Even the smallest" };
        let limit = capacity.binding.as_ref().map(describe);
        let cause = match &limit {
            Some(limit) => format!("The cause is {limit}."),
            None => "No limit is the cause; look at the prices, the forecasts and what the device can do.".into(),
        };
        let limit = limit.unwrap_or_default();
        match capacity.ending {
            Ending::Breach => format!("{subject} causes or worsens a breach: {limit}."),
            Ending::Shedding => format!("{subject} has other load shed to make room. {cause}"),
            Ending::Curtailment => {
                let (percent, loss) = (self.max_curtailment_percent, self.loss());
                format!("{subject} has more than {percent} % of its energy {loss}. {cause}")
            }
            Ending::ZeroDoesNotFit => format!(
                "Even zero does not fit. Without this device, the microgrids already cause or worsen a breach: {limit}."
            ),
            Ending::NothingBinds => format!("Nothing binds up to {} kW, which is --max-kw.", kw(capacity.kw)),
        }
    }

    fn chart(&self) -> Chart {
        let largest_kw = self.capacities.iter().map(|(_, capacity)| capacity.kw).fold(self.written_kw, f64::max);
        let line = |(control, capacity): &(Control, DeviceCapacity)| {
            let point = |trial: &TrialOutcome| ChartPoint {
                x: trial.kw,
                y: Some(trial.curtailment_percent),
                range: None,
                flagged: !trial.fits,
            };
            let charted = capacity.trials.iter().filter(|trial| trial.kw <= CHARTED_MULTIPLE * largest_kw);
            Line { name: control.to_string(), control: Some(control.to_string()), points: charted.map(point).collect() }
        };
        Chart {
            title: "The sizes that were run".into(),
            x_label: "Size, kW".into(),
            y_label: self.loss_heading(),
            categories: Vec::new(),
            lines: self.capacities.iter().map(line).collect(),
            note: "A triangle is a size that does not fit.".into(),
        }
    }
}
