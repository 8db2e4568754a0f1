//! Makes up result folders, and reads reports back.

use std::path::{Path, PathBuf};

use mmgsim_results::tables::*;
use mmgsim_results::*;
use serde_json::Value;

/// A made-up run of hourly steps. Voltages, loads and prices follow a daily wave.
pub struct Fake {
    pub summary: Summary,
    pub layout: Layout,
    /// A step and bus with a voltage of their own.
    pub dip: Option<(usize, usize, f64)>,
    /// Rows of the tables that the wave leaves empty.
    pub rows: Rows,
}

pub fn time(step: usize) -> String {
    (jiff::civil::datetime(2024, 1, 1, 0, 0, 0, 0) + jiff::SignedDuration::from_hours(step as i64)).to_string()
}

/// A feeder fed at bus 0.
pub fn layout(buses: usize, ends: impl IntoIterator<Item = (usize, usize)>) -> Layout {
    let bus = |bus: usize| LayoutBus {
        phases: Vec::new(),
        id: bus.to_string(),
        name: None,
        base_kv: 11.0,
        position: None,
        source: bus == 0,
    };
    let branch = |(from, to)| LayoutBranch {
        name: format!("{from}-{to}"),
        from,
        to,
        closed: true,
        transformer: false,
        length_km: None,
        rating: None,
    };
    Layout { buses: (0..buses).map(bus).collect(), branches: ends.into_iter().map(branch).collect() }
}

impl Fake {
    pub fn new(control: Control, steps: usize, buses: usize, microgrids: usize) -> Self {
        let mut summary = Summary::default();
        (summary.format, summary.study, summary.currency) = (FORMAT, "made up".into(), "EUR".into());
        (summary.control, summary.finished, summary.band_pu) = (control, true, [0.95, 1.05]);
        (summary.steps, summary.steps_done, summary.step_minutes) = (steps, steps, 60);
        for place in 0..microgrids {
            let microgrid = summary.microgrids.push_mut(MicrogridSummary::default());
            (microgrid.name, microgrid.bus) = (format!("site {place}"), (buses - 1 - place * 7 % buses).to_string());
        }
        let layout = layout(buses, (1..buses).map(|bus| (if bus % 6 == 0 { bus / 3 } else { bus - 1 }, bus)));
        Self { summary, layout, dip: None, rows: Rows::default() }
    }

    /// Overloads `branch` in a step, by `excess` points where the baseline does so by `baseline_excess`.
    pub fn overload(&mut self, step: usize, branch: &str, excess: f64, baseline_excess: f64) {
        let (limit, figures) = (LimitKind::Rating, &mut self.summary.figures);
        let cause = Cause::of(limit, excess, baseline_excess);
        let breach = Breach { time: time(step), limit, element: branch.into(), excess };
        figures.overloads += 1;
        breach.rank_among(&mut figures.worst_breaches);
        figures.baseline.get_or_insert_default().count(&breach, cause);
        let (excess, baseline_excess) = (excess.into(), Some(baseline_excess.into()));
        self.rows.push(BreachRow {
            time: time(step),
            limit,
            element: branch.into(),
            excess,
            cause: Some(cause),
            baseline_excess,
        });
    }

    /// Writes `summary.steps` steps into `parent`'s subfolder for this run.
    pub fn write(self, parent: &Path) -> PathBuf {
        let folder = parent.join(format!("{}-{}", self.summary.control, self.summary.foresight));
        std::fs::create_dir_all(&folder).unwrap();
        write_json(&folder.join(Summary::FILE), &self.summary).unwrap();
        write_json(&folder.join(Layout::FILE), &self.layout).unwrap();
        let mut tables = TableWriter::open(&folder, &Default::default()).unwrap();
        (0..self.summary.steps).for_each(|step| tables.append(self.step(step)).unwrap());
        tables.append(self.rows).unwrap();
        folder
    }

    fn step(&self, step: usize) -> Rows {
        let (mut rows, time) = (Rows::default(), time(step));
        let wave = (step as f64 * std::f64::consts::TAU / 24.0).sin() * (0.8 + 0.2 * (step as f64 / 500.0).cos());
        let mut range = [1.0f64; 2];
        for (place, bus) in self.layout.buses.iter().enumerate() {
            let dip = self.dip.filter(|dip| (dip.0, dip.1) == (step, place));
            let v_pu = dip.map_or(1.0 - 0.04 * wave * place as f64 / self.layout.buses.len() as f64, |dip| dip.2);
            range = [range[0].min(v_pu), range[1].max(v_pu)];
            rows.push(BusRow { time: time.clone(), bus: (&bus.id).into(), v_pu: v_pu.into() });
        }
        for branch in &self.layout.branches {
            rows.push(BranchRow {
                time: time.clone(),
                branch: (&branch.name).into(),
                p_kw: (900.0 * wave / (1 + branch.to) as f64).into(),
                q_kvar: 0.0.into(),
                loss_kw: 0.0.into(),
                loading_percent: Some((90.0 * wave.abs() / (1 + branch.to) as f64).into()),
            });
        }
        for microgrid in &self.summary.microgrids {
            rows.push(MicrogridRow {
                time: time.clone(),
                microgrid: (&microgrid.name).into(),
                p_kw: (50.0 * wave - 100.0).into(),
                q_kvar: 0.0.into(),
                v_pu: 1.0.into(),
                planned_kw: None,
                price_per_kwh: Some((0.2 + 0.1 * wave).into()),
                price_per_kvarh: None,
                guidance: Guidance::Normal,
            });
            let store = ("battery", 50.0 * wave, Some(200.0 - 100.0 * wave));
            for (kind, p_kw, energy_kwh) in [("load", -70.0, None), store, ("load", -30.0, None)] {
                rows.push(DeviceRow {
                    time: time.clone(),
                    microgrid: (&microgrid.name).into(),
                    device: format!("{kind} {p_kw:.0}").into(),
                    p_kw: p_kw.into(),
                    q_kvar: 0.0.into(),
                    on: None,
                    energy_kwh: energy_kwh.map(Fixed),
                    kind: kind.into(),
                    cost: 0.0.into(),
                    shed_kw: 0.0.into(),
                    curtailed_kw: 0.0.into(),
                });
            }
        }
        rows.push(SubstationRow {
            time,
            import_kw: (900.0 * wave).into(),
            import_kvar: 0.0.into(),
            losses_kw: (20.0 * wave * wave).into(),
            import_price: 0.2.into(),
            export_price: 0.1.into(),
            cost: 0.0.into(),
            v_min_pu: range[0].into(),
            v_max_pu: range[1].into(),
            max_loading_percent: Some((45.0 * wave.abs()).into()),
        });
        rows
    }
}

/// A written report.
pub struct Report {
    pub html: String,
    /// What its charts are drawn from.
    pub data: Value,
}

impl Report {
    /// Builds the report of one run, or of a comparison of several.
    pub fn of<const N: usize>(runs: [Fake; N]) -> Self {
        let parent = tempfile::tempdir().unwrap();
        let folders = runs.map(|run| run.write(parent.path()));
        if N == 1 {
            mmgsim_report::write_run_report(&folders[0]).unwrap();
            return Self::read(&folders[0]);
        }
        mmgsim_report::write_comparison(parent.path(), &folders).unwrap();
        Self::read(parent.path())
    }

    pub fn read(folder: &Path) -> Self {
        let html = std::fs::read_to_string(folder.join("report.html")).unwrap();
        let data = serde_json::from_str(between(&html, "id=\"data\">", "</script>")).unwrap();
        Self { html, data }
    }

    /// A section's words, with single spaces between them.
    pub fn text(&self, section: &str) -> String {
        let pieces = between(&self.html, &format!("<section id=\"{section}\">"), "</section>").split('<');
        let words = pieces.flat_map(|piece| piece.split_once('>').map_or(piece, |(_, text)| text).split_whitespace());
        words.collect::<Vec<_>>().join(" ").replace("&#x27;", "'")
    }

    #[track_caller]
    pub fn assert_says(&self, section: &str, phrases: &[&str]) {
        let text = self.text(section);
        phrases.iter().for_each(|phrase| assert!(text.contains(phrase), "\"{phrase}\" is not in: {text}"));
    }

    /// The rows of a section's tables, with bars between cells.
    pub fn rows(&self, section: &str) -> Vec<String> {
        let rows = between(&self.html, &format!("<section id=\"{section}\">"), "</section>").split("<tr").skip(1);
        rows.map(|row| row.split("<td").skip(1).map(|cell| between(cell, ">", "</td>")).collect::<Vec<_>>().join("|"))
            .filter(|row| !row.is_empty())
            .collect()
    }
}

fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    text.split_once(start).unwrap().1.split_once(end).unwrap().0
}

pub fn numbers(list: &Value) -> Vec<f64> {
    list.as_array().unwrap().iter().map(|value| value.as_f64().unwrap()).collect()
}
