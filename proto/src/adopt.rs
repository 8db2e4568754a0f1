//! The close of a plan: the decision that `Adopt` carries, and the agent's report in `Adopted`.

use mmgsim_opf::envelope::Envelope;
use mmgsim_solver::Status;

use crate::text::printable_warnings;
use crate::{Invalid, v1};

/// One microgrid's part of a decision. Each control fills in only what it uses.
#[derive(Clone, Debug, Default)]
pub struct Adoption {
    /// Under central control, a value for each column of the agent's model.
    pub solution: Option<Vec<f64>>,
    /// Under ADMM, the round whose proposal stands.
    pub round: Option<usize>,
    /// For each step, how many times its surplus of sun and wind the feeder can take; empty for any amount.
    pub headroom: Vec<f64>,
    /// For each step, how much of its import the feeder's margins hold back; empty for none.
    pub margins_kw: Vec<f64>,
    /// Under envelope control, its limits at each step.
    pub envelopes: Option<Vec<Envelope>>,
    /// The import that it is asked to keep to where it can without shedding load; empty if that is the envelopes' own.
    pub requested_import_kw: Vec<f64>,
}

/// What an agent says once it has adopted a plan.
#[derive(Clone, Debug, Default)]
pub struct AdoptionReport {
    /// How its own search ended, if it made one.
    pub status: Option<Status>,
    /// The relative gap of that search.
    pub gap: f64,
    /// What a reader of the results must know of the plan.
    pub warnings: Vec<String>,
}

impl From<Adoption> for v1::Adopt {
    fn from(Adoption { solution, round, headroom, margins_kw, envelopes, requested_import_kw }: Adoption) -> Self {
        Self {
            values: solution.unwrap_or_default(),
            round: round.map_or(0, |round| round as u32),
            room: headroom,
            margin_kw: margins_kw,
            envelopes: envelopes.map(|steps| v1::Envelopes { requested_import_kw, ..steps.into_iter().collect() }),
        }
    }
}

impl v1::Adopt {
    /// For a plan of `steps` steps, whose model has so many `columns`.
    pub fn read(self, steps: usize, columns: usize) -> Result<Adoption, Invalid> {
        Invalid::unless_optional_series("values", &self.values, columns)?;
        Invalid::unless_numbers("room", self.room.iter().copied())?;
        Invalid::unless_optional_series("margin_kw", &self.margin_kw, steps)?;
        Ok(Adoption {
            solution: Some(self.values).filter(|values| !values.is_empty()),
            round: (self.round > 0).then_some(self.round as usize),
            headroom: self.room,
            margins_kw: self.margin_kw,
            envelopes: self.envelopes.as_ref().map(|envelopes| envelopes.read(steps)).transpose()?,
            requested_import_kw: self.envelopes.map_or(Vec::new(), |envelopes| envelopes.requested_import_kw),
        })
    }
}

impl From<AdoptionReport> for v1::Adopted {
    fn from(AdoptionReport { status, gap, warnings }: AdoptionReport) -> Self {
        let status = match status {
            None => v1::SolveStatus::Unspecified,
            Some(Status::Optimal) => v1::SolveStatus::Optimal,
            Some(Status::WithinGap) => v1::SolveStatus::WithinGap,
            Some(Status::OutOfEffort) => v1::SolveStatus::OutOfEffort,
            Some(Status::OutOfTime) => v1::SolveStatus::OutOfTime,
        };
        Self { status: status.into(), gap, warnings }
    }
}

impl v1::Adopted {
    pub(crate) fn read(self) -> Result<AdoptionReport, Invalid> {
        Invalid::unless_numbers("gap", [self.gap])?;
        let status = match self.status() {
            v1::SolveStatus::Unspecified => None,
            v1::SolveStatus::Optimal => Some(Status::Optimal),
            v1::SolveStatus::WithinGap => Some(Status::WithinGap),
            v1::SolveStatus::OutOfEffort => Some(Status::OutOfEffort),
            v1::SolveStatus::OutOfTime => Some(Status::OutOfTime),
        };
        Ok(AdoptionReport { status, gap: self.gap, warnings: printable_warnings(&self.warnings) })
    }
}
