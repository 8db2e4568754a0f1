//! A sweep's points, and what became of each.

use std::fmt;

use mmgsim_input::Problems;
use mmgsim_results::{Control, Foresight, RunName, Summary, run_label};

use crate::cautions;
use crate::figures::Figure;
use crate::verdict::{caused_breach, kept_limits};

/// A study key, and the values that it takes in turn.
#[derive(Clone)]
#[allow(missing_docs)]
pub struct Axis {
    pub key: String,
    pub values: Vec<String>,
}

/// The value as a number, if it is one.
pub fn as_number(value: &str) -> Option<f64> {
    value.trim().parse().ok().filter(|number: &f64| number.is_finite())
}

/// What a sweep runs at each combination of values and seed.
#[derive(Clone, PartialEq)]
#[allow(missing_docs)]
pub struct SweptRun {
    pub control: Control,
    /// The user's name for the method.
    pub name: Option<RunName>,
    pub foresight: Foresight,
}

impl SweptRun {
    /// `CONTROL-FORESIGHT` or `NAME-FORESIGHT`.
    pub fn label(&self) -> String {
        run_label(self.name.as_ref(), self.control, self.foresight)
    }
}

/// One run, with its values and its seed.
#[allow(missing_docs)]
pub struct SweepPoint {
    /// A key and its value, for each axis.
    pub values: Vec<(String, String)>,
    pub run: SweptRun,
    /// None stands for the study's own.
    pub seed: Option<u64>,
}

impl fmt::Display for SweepPoint {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.values.iter().try_for_each(|(key, value)| write!(out, "{key}={value} "))?;
        out.write_str(&self.run.label())?;
        self.seed.map_or(Ok(()), |seed| write!(out, " seed {seed}"))
    }
}

#[allow(missing_docs)]
pub struct PointResult {
    pub point: SweepPoint,
    /// Its path within the sweep's folder, if its study is valid.
    pub folder: Option<String>,
    pub status: PointStatus,
}

/// What became of a point. It is invalid if the study has problems with its values.
#[allow(missing_docs)]
pub enum PointStatus {
    Finished { summary: Box<Summary>, is_new: bool },
    Invalid(Problems),
    Failed(String),
    NotRun,
}

impl PointResult {
    /// Why it failed, if it did.
    pub fn failure(&self) -> Option<String> {
        match &self.status {
            PointStatus::Invalid(problems) => Some(problems.to_string()),
            PointStatus::Failed(reason) => Some(reason.clone()),
            PointStatus::Finished { .. } | PointStatus::NotRun => None,
        }
    }

    pub(super) fn summary(&self) -> Option<&Summary> {
        if let PointStatus::Finished { summary, .. } = &self.status { Some(summary) } else { None }
    }

    pub(super) fn figure(&self, figure: &Figure) -> Option<f64> {
        (figure.read)(self.summary()?)
    }

    pub(super) fn kept_limits(&self) -> Option<bool> {
        self.summary().map(kept_limits)
    }

    /// Whether it is marked: it has no result, or it made or worsened a breach.
    pub(super) fn is_flagged(&self) -> bool {
        self.summary().is_none_or(caused_breach)
    }

    pub(super) fn status_word(&self) -> &'static str {
        match self.status {
            PointStatus::Finished { .. } => "finished",
            PointStatus::Invalid(_) | PointStatus::Failed(_) => "failed",
            PointStatus::NotRun => "not run",
        }
    }

    pub(super) fn seed(&self) -> Option<u64> {
        self.point.seed.or(self.summary().map(|summary| summary.provenance.seed))
    }

    /// Why it failed, or what to know of its result, on one line.
    pub(super) fn remarks(&self) -> String {
        let text = self.summary().map(|summary| cautions::of_run(summary).join(" ")).or(self.failure());
        text.unwrap_or_default().split_whitespace().collect::<Vec<_>>().join(" ")
    }
}
