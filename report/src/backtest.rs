//! The forecasters' scores on a series file.

use mmgsim_forecast::{Backtest, Method, Score};
use serde::Serialize;

use crate::terminal::plain;
use crate::words::{NONE, decimals_for};

/// The leads that the table shows besides the first and the last. JSON has them all.
const SHOWN_LEAD_HOURS: [usize; 6] = [1, 3, 6, 12, 24, 48];

/// What `mmgsim forecast --json` prints.
#[derive(Serialize)]
#[allow(missing_docs)]
pub struct Scorecard {
    pub step_minutes: u32,
    pub test_start: String,
    pub test_steps: usize,
    pub confidence: f64,
    pub seed: u64,
    pub results: Vec<ColumnScores>,
}

/// How one method did on one column.
#[derive(Serialize)]
#[allow(missing_docs)]
pub struct ColumnScores {
    pub column: String,
    /// Cells and rows of the file that were filled in.
    pub interpolated: usize,
    pub method: Method,
    #[serde(flatten)]
    pub scores: Backtest,
}

impl Scorecard {
    /// A table of the scores, and the mean skill of each of `methods`.
    pub fn text(&self, methods: &[Method]) -> String {
        let step = self.step_minutes as usize;
        let (mut rows, mut notes) = (Vec::new(), Vec::new());
        for result in &self.results {
            let name: String = result.column.chars().filter(|letter| !letter.is_control()).collect();
            let Backtest { overall, by_lead, fallbacks } = &result.scores;
            let is_shown = |lead: usize| {
                lead == 1 || lead == by_lead.len() || SHOWN_LEAD_HOURS.iter().any(|hours| hours * 60 == lead * step)
            };
            let shown = (1..).zip(by_lead).filter(|(lead, _)| is_shown(*lead));
            let leads = shown.map(|(lead, score)| (duration(lead * step), score));
            let mut labels = [name.clone(), result.method.to_string()];
            for (lead, score) in [("all".to_owned(), overall)].into_iter().chain(leads) {
                rows.push(std::mem::take(&mut labels).into_iter().chain([lead]).chain(cells(score, overall.rmse)));
            }
            notes.extend(fallbacks.iter().map(|fallback| format!("note: {}: {fallback}", result.method)));
            if result.interpolated > 0 {
                notes.push(format!("note: {name}: {} values were filled in", result.interpolated));
            }
        }
        let table = plain(["column", "method", "lead", "MAE", "RMSE", "skill", "over low", "under high"], rows, 2);
        notes.sort();
        notes.dedup();

        let mean_skill = |method: &Method| {
            let own = self.results.iter().filter(|result| result.method == *method);
            let skills: Vec<f64> = own.filter_map(|result| result.scores.overall.skill).collect();
            let mean = (!skills.is_empty()).then(|| skills.iter().sum::<f64>() / skills.len() as f64);
            format!("{method} {}", skill_text(mean))
        };
        let closing = [
            format!("Mean skill: {}", methods.iter().map(mean_skill).collect::<Vec<_>>().join(", ")),
            format!("Tested on {} steps of {} from {}.", self.test_steps, duration(step), self.test_start),
            "Skill is 1 - MAE / same-time-yesterday's MAE. \"Over low\" and \"under high\" are the shares".to_owned(),
            format!("of outcomes inside each margin, which aims at {}.", percent(self.confidence)),
        ];
        [table.trim_fmt(), String::new()].into_iter().chain(closing).chain(notes).collect::<Vec<_>>().join("\n")
    }
}

/// Errors get the decimals that show `size` to three or four figures.
fn cells(score: &Score, size: f64) -> [String; 5] {
    let decimals = decimals_for(size, 3);
    let [mae, rmse] = [score.mae, score.rmse].map(|error| format!("{error:.decimals$}"));
    [mae, rmse, skill_text(score.skill), percent(score.coverage_below), percent(score.coverage_above)]
}

fn skill_text(skill: Option<f64>) -> String {
    skill.map_or(NONE.into(), |skill| format!("{skill:.3}"))
}

fn percent(share: f64) -> String {
    format!("{:.1} %", share * 100.0)
}

fn duration(minutes: usize) -> String {
    if minutes.is_multiple_of(60) { format!("{} h", minutes / 60) } else { format!("{minutes} min") }
}
