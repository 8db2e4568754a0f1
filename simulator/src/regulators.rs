//! What a step's regulators start from.

use mmgsim_network::{FlowError, Position, PowerFlow};
use mmgsim_opf::{Conditions, Taps};

/// The state of the tap changers and switched capacitors before a step, and what a plan has told them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Regulators<'a> {
    /// Where the last step left them; empty before the first.
    pub positions: &'a [Position],
    /// The step that each is to go to; empty to leave them to their own controls, if those act.
    pub orders: &'a [i32],
}

impl Regulators<'_> {
    /// The network with them in place, and what they do from there. Without the grid they are blocked, as declared.
    pub(crate) fn start(self, feeder: &Conditions) -> Result<(PowerFlow, Taps), FlowError> {
        let declared = &feeder.network.power_flow;
        Ok(match self {
            _ if !feeder.has_grid() => (declared.clone(), Taps::Still),
            Self { orders: [], positions: [] } => (declared.clone(), Taps::Settling),
            Self { orders: [], positions } => (declared.at(positions)?, Taps::Settling),
            Self { orders, .. } => {
                (declared.at_steps(&Vec::from_iter(orders.iter().map(|step| f64::from(*step))))?, Taps::Still)
            }
        })
    }
}
