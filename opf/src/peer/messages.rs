//! What neighbouring areas send each other, and the trait that carries it.
//!
//! A list called `steps` has an entry for each phase of the boundary and each step: all steps of the first phase, then
//! all of the second, and so on. Power is positive from child to parent.

use mmgsim_network::Complex64;

use crate::PlanError;
use crate::admm::{Commitments, Flexibility, Iteration, Move, RoundSummary, Terms};

/// The quantities that are negotiated at a boundary: the kW, the kvar, and the voltage in thousandths of a pu above 1.
pub const PARTS: usize = 3;

/// Carries messages to an area's neighbours: its parent first, if it has one, and then its children.
pub trait Transport {
    /// Why a neighbour cannot be reached.
    type Error: From<PlanError>;

    /// Sends a message that is repeated until it arrives.
    fn send<M: Body>(&mut self, to: usize, message: M) -> Result<(), Self::Error>;

    /// Sends a message that may be lost, or says that there is none to send.
    fn send_once<M: Body>(&mut self, to: usize, message: Option<M>) -> Result<(), Self::Error>;

    /// Waits for a message. Its numbers are finite, and its lists have the lengths that the plan calls for.
    fn receive<M: Body>(&mut self, from: usize) -> Result<M, Self::Error>;

    /// Waits for a message that was sent only once, and gives nothing if it was lost.
    fn receive_once<M: Body>(&mut self, from: usize) -> Result<Option<M>, Self::Error>;
}

/// One kind of message.
pub trait Body: Into<Message> + Sized {
    /// Which kind it is.
    const KIND: MessageKind;

    /// Nothing if the message is of another kind.
    fn of(message: Message) -> Option<Self>;
}

macro_rules! messages {
    ($($kind:ident),*) => {
        /// A message of any kind.
        #[derive(Clone, Debug, PartialEq)]
        #[allow(missing_docs)]
        pub enum Message { $($kind($kind)),* }

        /// The kinds of message.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[allow(missing_docs)]
        pub enum MessageKind { $($kind),* }

        $(impl From<$kind> for Message {
            fn from(body: $kind) -> Self {
                Self::$kind(body)
            }
        }

        impl Body for $kind {
            const KIND: MessageKind = MessageKind::$kind;

            fn of(message: Message) -> Option<Self> {
                if let Message::$kind(body) = message { Some(body) } else { None }
            }
        })*
    };
}

messages!(
    ExpectedFlows,
    ExpectedVoltages,
    BoundaryOffer,
    BoundaryProposal,
    Reduction,
    Broadcast,
    TreePrices,
    BestCandidate,
    SweptFlows,
    SweptVoltages
);

/// The survey on its way up: what would cross the boundary with all microgrids idle.
#[derive(Clone, Debug, PartialEq)]
pub struct ExpectedFlows {
    /// For each phase and step.
    pub steps: Vec<ExpectedFlow>,
    /// The sum of the microgrids' sizes behind the boundary. Peers of the first release do not tell it.
    pub size_kw: Option<f64>,
    /// The sources of forecast error behind the boundary. An older peer lists none, and tells only their sum in `steps`.
    pub errors: Vec<FlowError>,
    /// Whether an area behind the boundary asks for a second survey; nothing if one of them could take no part in it.
    pub wants_second_survey: Option<bool>,
}

/// One source of forecast error in one step, as it crosses a boundary.
#[derive(Clone, Debug, PartialEq)]
pub struct FlowError {
    /// Counted from the plan's first.
    pub step: usize,
    /// The feeder's own series that errs; nothing for a microgrid's error.
    pub series: Option<String>,
    /// What each of its two extremes adds to the flow on each phase.
    pub kva: [Vec<Complex64>; 2],
}

/// One source of forecast error in one step, as it moves a boundary's voltage.
#[derive(Clone, Debug, PartialEq)]
pub struct VoltageError {
    /// Counted from the plan's first.
    pub step: usize,
    /// What each of its two extremes adds to the voltage of each phase.
    pub v_pu: [Vec<f64>; 2],
}

/// One entry of [`ExpectedFlows`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ExpectedFlow {
    /// The forecast.
    pub kva: Complex64,
    /// How much lower forecast errors may make it.
    pub error_down_kva: Complex64,
    /// How much higher they may make it.
    pub error_up_kva: Complex64,
    /// How much more the sun and the wind may have to give.
    pub surplus_kw: f64,
}

/// The survey on its way down: the boundary's voltages under those flows.
#[derive(Clone, Debug, PartialEq)]
pub struct ExpectedVoltages {
    /// For each phase and step.
    pub steps: Vec<ExpectedVoltage>,
    /// The angle of each phase, step by step; empty for a boundary of one phase.
    pub angles_rad: Vec<f64>,
    /// How far all microgrids together can move the voltage. Older peers do not tell it.
    pub swing_pu: Option<f64>,
    /// For a child that listed its sources of error: those of the whole tree. Within a step, its own come first and in
    /// its order. The errors in `steps` then leave all these out.
    pub errors: Vec<VoltageError>,
    /// The iterations after which the survey is made a second time; 0 if it is not.
    pub sketch_iterations: usize,
}

/// One entry of [`ExpectedVoltages`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ExpectedVoltage {
    /// The forecast.
    pub v_pu: f64,
    /// How much lower forecast errors may make it.
    pub error_down_pu: f64,
    /// How much higher they may make it.
    pub error_up_pu: f64,
    /// What the surplus of sun and wind would add to it.
    pub surplus_pu: f64,
}

/// The terms of each negotiated quantity.
#[derive(Clone, Debug, PartialEq)]
pub struct BoundaryOffer {
    /// For each phase and step.
    pub steps: Vec<[Terms; PARTS]>,
}

/// The value of each negotiated quantity.
#[derive(Clone, Debug, PartialEq)]
pub struct BoundaryProposal {
    /// For each phase and step.
    pub steps: Vec<[f64; PARTS]>,
}

/// What a part of the tree reports upwards, so that the top can judge the whole without seeing it.
#[derive(Clone, Debug, PartialEq)]
pub struct Reduction {
    /// Added up over the areas of that part.
    pub summary: RoundSummary,
    /// For each phase and step.
    pub steps: Vec<StepReport>,
    /// For each step, whether some area needs all microgrids to restrain their reactive power.
    pub restraints: Vec<bool>,
}

/// One entry of a [`Reduction`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct StepReport {
    /// What the microgrids' present plans would really send.
    pub sent_kva: Complex64,
    /// The lowest and the highest boundary voltage at which they keep the limits.
    pub band_pu: [f64; 2],
    /// How many times its surplus of sun and wind that part of the tree can take.
    pub headroom: f64,
    /// What each thousandth of a pu more would cost it, per hour.
    pub voltage_price: f64,
    /// How far the kW sent could fall and rise.
    pub changes_kw: [f64; 2],
}

/// What the top of the tree tells the rest after a reduction or a search.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Broadcast {
    /// Whether the schedule that was last reported becomes the incumbent.
    pub keeps: bool,
    /// Whether that schedule had no fractional choice.
    pub is_integral: bool,
    /// What to do next.
    pub action: Action,
    /// How to iterate from now on.
    pub iteration: Iteration,
    /// Whether the candidate on trial is that of the receiver, or of an area below it.
    pub is_candidate_below: bool,
    /// The sum of all microgrids' sizes.
    pub size_kw: f64,
    /// For each step, how many times its surplus of sun and wind the tree can take.
    pub headroom: Vec<f64>,
    /// For each step, whether all microgrids are to restrain their reactive power.
    pub restraints: Vec<bool>,
    /// As in [`ExpectedVoltages`].
    pub angles_rad: Vec<f64>,
}

/// What the areas do next. All but the first go back to the incumbent to do it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[allow(missing_docs)]
pub enum Action {
    /// They go on iterating.
    #[default]
    Iterate,
    /// Each looks for commitments that gain at least `min_gain`.
    Search { flexibility: Flexibility, min_gain: f64 },
    /// They begin a trial.
    Try(Commitments),
    /// The incumbent becomes the plan.
    End { is_agreed: bool },
}

/// Prices that hold across the whole tree, for a bound or a search.
#[derive(Clone, Debug, PartialEq)]
pub struct TreePrices {
    /// For each phase and step.
    pub steps: Vec<Upstream>,
}

/// The rest of the tree in one step, as seen from a boundary or a PCC.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Upstream {
    /// What a kWh and a kvarh sent up are worth.
    pub price: Complex64,
    /// The substation's import.
    pub import_kw: f64,
    /// How that follows the kW and the kvar sent up.
    pub import_slopes: Complex64,
    /// Its marginal cost, per kWh.
    pub import_price: f64,
    /// Under a no-export rule: the excess over it in kW, and its price.
    pub export_limit: Option<[f64; 2]>,
    /// How the boundary's voltage follows the kW and the kvar sent up, in pu.
    pub voltage_slopes: Complex64,
    /// The limits that sending fewer kW, and sending more, would reach first. Older peers tell of none.
    pub nearest_limits: [Option<NearLimit>; 2],
}

/// A limit somewhere in the tree, on the scale of voltages.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NearLimit {
    /// How far it is from binding.
    pub room_pu: f64,
    /// How much of that a kW and a kvar use up.
    pub slopes: Complex64,
}

/// The best that the searches of a part of the tree have found.
#[derive(Clone, Debug, PartialEq)]
pub struct BestCandidate {
    /// What it promises to save, scaled down if its finder's earlier candidates failed; zero if nothing was found.
    pub gain: f64,
    /// What it would do in each step; empty if nothing was found.
    pub moves: Vec<Move>,
}

/// A backward sweep of the AC flow.
#[derive(Clone, Debug, PartialEq)]
pub struct SweptFlows {
    /// For each phase and step; empty if some area's flow has no solution.
    pub sent_kva: Vec<Complex64>,
}

/// A forward sweep of the AC flow.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SweptVoltages {
    /// For each phase and step; empty if some area's flow has no solution.
    pub v_pu: Vec<f64>,
    /// As in [`ExpectedVoltages`].
    pub angles_rad: Vec<f64>,
}
