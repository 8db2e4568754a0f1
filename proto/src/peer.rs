//! A peer's report to the coordinator, on the wire.

use mmgsim_network::{BranchIndex, BusIndex, ElementIndex, End, Feeder, NodeIndex, Position};
use mmgsim_opf::admm::Residuals;
use mmgsim_opf::peer::Area;
use mmgsim_opf::{Limit, LimitUse};

use crate::v1::limit_use::Kind;
use crate::{Invalid, v1};

/// What a peer said of its negotiation.
#[allow(missing_docs)]
pub struct AreaReport {
    pub exchange: Vec<[f64; 2]>,
    pub prices: Vec<[f64; 2]>,
    /// Each with its step.
    pub limits: Vec<(usize, LimitUse)>,
    pub residuals: Vec<Residuals>,
    /// The other fields, checked.
    pub rest: v1::Negotiated,
}

impl v1::Negotiated {
    pub(crate) fn read(mut self, steps: usize, feeder: &Feeder) -> Result<AreaReport, Invalid> {
        Invalid::unless_series("shed_kw", &self.shed_kw, steps)?;
        Invalid::unless_series("sheddable_kw", &self.sheddable_kw, steps)?;
        Invalid::unless_optional_series("voltage_pu", &self.voltage_pu, steps)?;
        Invalid::unless_numbers("bytes", [self.bytes as f64])?;
        Invalid::unless_numbers("gap", self.gap)?;
        Ok(AreaReport {
            exchange: self.exchange.take().unwrap_or_default().read(steps)?,
            prices: self.prices.take().unwrap_or_default().read(steps)?,
            limits: self.limits.iter().map(|used| used.read(steps, feeder)).collect::<Result<_, _>>()?,
            residuals: self.residuals.iter().map(v1::Residuals::read).collect::<Result<_, _>>()?,
            rest: self,
        })
    }
}

impl v1::LimitUse {
    /// A limit of `area`, by its place in the whole feeder.
    pub fn new(step: usize, used: &LimitUse, area: &Area) -> Self {
        let (kind, element) = match used.limit {
            Limit::LowVoltage(node) => (Kind::LowVoltage, area.whole_node(node).0),
            Limit::HighVoltage(node) => (Kind::HighVoltage, area.whole_node(node).0),
            Limit::Rating { branch: BranchIndex(place), .. } | Limit::Current { element: ElementIndex(place), .. } => {
                (Kind::Rating, area.branches[place].0)
            }
            Limit::Unbalance { bus, .. } => (Kind::Unbalance, area.buses[bus.0].0),
            Limit::Export => (Kind::Export, 0),
        };
        let LimitUse { shadow_cost, margin, shortfall, .. } = *used;
        Self { step: step as u32, kind: kind.into(), element: element as u32, shadow_cost, margin, shortfall }
    }

    /// The step and the limit, in a plan of `steps` steps for `feeder`.
    fn read(&self, steps: usize, feeder: &Feeder) -> Result<(usize, LimitUse), Invalid> {
        let Self { shadow_cost, margin, shortfall, .. } = *self;
        Invalid::unless_numbers("a limit", [shadow_cost / 1e6, margin, shortfall])?;
        let (step, element) = (self.step as usize, self.element as usize);
        let (limit, elements) = match self.kind() {
            Kind::LowVoltage => (Limit::LowVoltage(NodeIndex(element)), feeder.node_count()),
            Kind::HighVoltage => (Limit::HighVoltage(NodeIndex(element)), feeder.node_count()),
            Kind::Unbalance => (Limit::Unbalance { bus: BusIndex(element), facet: 0 }, feeder.buses.len()),
            Kind::Rating if !feeder.is_balanced() => {
                (Limit::Current { element: ElementIndex(element), conductor: 0, facet: 0 }, feeder.elements.len())
            }
            Kind::Rating => {
                (Limit::Rating { branch: BranchIndex(element), end: End::From, facet: 0 }, feeder.branches.len())
            }
            Kind::Export => (Limit::Export, 1),
            Kind::Unspecified => (Limit::Export, 0),
        };
        Invalid::unless(step < steps && element < elements, "a limit's step, kind or element does not exist")?;
        Ok((step, LimitUse { limit, shadow_cost, margin, shortfall }))
    }
}

impl From<&Position> for v1::RegulatorPosition {
    fn from(&Position { step, is_reversed }: &Position) -> Self {
        Self { step, is_reversed }
    }
}

impl From<&v1::RegulatorPosition> for Position {
    fn from(&v1::RegulatorPosition { step, is_reversed }: &v1::RegulatorPosition) -> Self {
        Self { step, is_reversed }
    }
}

impl From<&Residuals> for v1::Residuals {
    fn from(&Residuals { stage, primal_kw, dual_per_kwh, cost }: &Residuals) -> Self {
        Self { stage: stage as u32, primal_kw, dual_per_kwh, cost }
    }
}

impl v1::Residuals {
    fn read(&self) -> Result<Residuals, Invalid> {
        let Self { stage, primal_kw, dual_per_kwh, cost } = *self;
        Invalid::unless_numbers("the residuals", [primal_kw, dual_per_kwh, cost])?;
        Ok(Residuals { stage: stage as usize, primal_kw, dual_per_kwh, cost })
    }
}
