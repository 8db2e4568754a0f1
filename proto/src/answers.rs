//! An agent's answers, as the coordinator checks and reads them.

use mmgsim_network::Feeder;
use mmgsim_opf::PccModel;
use mmgsim_opf::admm::{Candidate, Proposal};
use mmgsim_opf::envelope::Envelope;
use mmgsim_results::Totals;
use mmgsim_runtime::ExchangeErrors;
use mmgsim_simulator::Reading;

use crate::peer::AreaReport;
use crate::step::Remarks;
use crate::v1::agent_message::Answer;
use crate::{Invalid, v1};

/// An agent's words end up in logs and results, so only so many are kept.
const MAX_WARNINGS: usize = 5;
const MAX_TEXT_CHARS: usize = 500;
/// The longest that a controller may be given for a step: months, so as good as no limit.
pub const MAX_CONTROLLER_SECONDS: f64 = 1e7;

/// What an agent said in answer to `Prepare`.
pub struct Prepared {
    /// How far its exchange may be off.
    pub errors: ExchangeErrors,
    /// Its problem, where the control asks for that.
    pub model: Option<PccModel>,
    /// At each step, the voltages between which its problem is right. Empty if it does not respond to voltage.
    pub exact_voltages_pu: Vec<[f64; 2]>,
    /// The size of its connection at each step, if it told that.
    pub connection: Option<Vec<Envelope>>,
    /// Whether it has said that its own units can carry its load.
    pub is_self_sufficient: bool,
    /// Fallbacks that the results should mention.
    pub warnings: Vec<String>,
}

/// The message of the one kind that was asked for, or else an early return.
macro_rules! expect {
    ($answer:ident, $kind:ident) => {
        if let Answer::$kind(message) = $answer { message } else { return Err(Invalid::unexpected()) }
    };
}

impl Answer {
    /// The answer to `Begin`.
    pub fn ready(self) -> Result<v1::Ready, Invalid> {
        let ready = expect!(self, Ready);
        Invalid::unless_numbers("least_shed_cost", ready.least_shed_cost)?;
        let is_wait = |seconds: f64| (0.0..=MAX_CONTROLLER_SECONDS).contains(&seconds);
        Invalid::unless(ready.controller_seconds.is_none_or(is_wait), "controller_seconds must be from 0 to 1e7")?;
        Invalid::unless((1e-6..1e12).contains(&ready.size_kw), "size_kw must be a number above zero").map(|()| ready)
    }

    /// The answer to `Prepare`, for a plan of `steps` steps.
    pub fn prepared(self, steps: usize, needs_model: bool, has_voltage: bool) -> Result<Prepared, Invalid> {
        let outlook = expect!(self, Outlook);
        let errors = |errors: Option<v1::Powers>| {
            errors.filter(|errors| *errors != v1::Powers::default()).map_or(Ok(Vec::new()), |errors| errors.read(steps))
        };
        let (min_pu, max_pu) = (outlook.least_voltage_pu, outlook.most_voltage_pu);
        Invalid::unless_optional_series("least_voltage_pu", &min_pu, steps)?;
        Invalid::unless_series("most_voltage_pu", &max_pu, min_pu.len())?;
        Invalid::unless_optional_series("surplus_kw", &outlook.surplus_kw, steps)?;
        let (down, up) = (errors(outlook.error_down)?, errors(outlook.error_up)?);
        let model =
            needs_model.then(|| outlook.model.ok_or("central control needs the model")?.read(steps)).transpose()?;
        let mut lacks_voltage = model.iter().map(|model| model.voltage.is_empty()).chain([min_pu.is_empty()]);
        let is_as_told = lacks_voltage.all(|lacks| lacks != has_voltage);
        Invalid::unless(is_as_told, "its outlook must hold voltages exactly if it was told to expect some")?;
        Ok(Prepared {
            errors: ExchangeErrors { down, up, surplus_kw: outlook.surplus_kw },
            model,
            connection: outlook.connection.map(|connection| connection.read(steps)).transpose()?,
            is_self_sufficient: outlook.is_self_sufficient,
            exact_voltages_pu: min_pu.into_iter().zip(max_pu).map(Into::into).collect(),
            warnings: printable_warnings(&outlook.warnings),
        })
    }

    /// The answer to `Offer`.
    pub fn proposal(self, steps: usize, has_voltage: bool) -> Result<Proposal, Invalid> {
        let proposal = expect!(self, Proposal);
        let (read, is_as_offered) = (proposal.read(steps)?, proposal.voltage_percent.is_empty() != has_voltage);
        Invalid::unless(is_as_offered, "a proposal must hold voltages exactly if the offer does").map(|()| read)
    }

    /// The answer to `Search`, whose surrogate had so many `columns`.
    pub fn candidate(self, columns: usize) -> Result<Option<Candidate>, Invalid> {
        expect!(self, Candidate).read(columns)
    }

    /// The answer to `Negotiate`.
    pub fn area_report(self, steps: usize, feeder: &Feeder) -> Result<AreaReport, Invalid> {
        let negotiated = expect!(self, Negotiated);
        v1::Negotiated { warnings: printable_warnings(&negotiated.warnings), ..negotiated }.read(steps, feeder)
    }

    /// The answer to `Adopt`.
    pub fn adopted(self) -> Result<v1::Adopted, Invalid> {
        let adopted = expect!(self, Adopted);
        Invalid::unless_numbers("gap", [adopted.gap])?;
        Ok(v1::Adopted { warnings: printable_warnings(&adopted.warnings), ..adopted })
    }

    /// The answer to `Simulate`.
    pub fn reading(self) -> Result<(Reading, Remarks), Invalid> {
        expect!(self, Measurement).read()
    }

    /// The answer to `Save`.
    pub fn totals(self) -> Result<Totals, Invalid> {
        expect!(self, Totals).read()
    }

    /// The answer to `Collect`: the detail of `steps` steps, or of none.
    pub fn detail(self, steps: usize) -> Result<Vec<v1::StepDetail>, Invalid> {
        expect!(self, Detail).read(steps)
    }
}

impl v1::Hello {
    /// Its overrides, made safe for the results.
    pub fn read_overrides(&self) -> Vec<String> {
        const MAX_OVERRIDES: usize = 1000;
        self.overrides.iter().take(MAX_OVERRIDES).map(|change| printable(change)).collect()
    }
}

impl v1::Failure {
    /// The failure with its reason made safe for a terminal.
    pub fn read(self) -> Self {
        Self { reason: printable(&self.reason), cause: self.cause().into() }
    }
}

pub(crate) fn printable(text: &str) -> String {
    text.chars().take(MAX_TEXT_CHARS).map(|letter| if letter.is_control() { ' ' } else { letter }).collect()
}

fn printable_warnings(warnings: &[String]) -> Vec<String> {
    warnings.iter().take(MAX_WARNINGS).map(|warning| printable(warning)).collect()
}

/// An error and its causes, for the other side to show.
pub fn describe(error: &(dyn std::error::Error + 'static)) -> String {
    crate::transport::causes(error).map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
