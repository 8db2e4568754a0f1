//! Gives branches other thermal limits than their file does.

use crate::{Branch, BranchIndex, Element, ElementKind, End, Feeder, Rating, SQRT_3};

/// A branch's thermal limit, as an engineer states it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ThermalLimit {
    /// The current in each phase of a line.
    Amperes(f64),
    /// The power of all phases together. For a transformer it stands for the current at rated voltage.
    Kva(f64),
}

/// Why a branch cannot take a limit.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[allow(missing_docs)]
pub enum RatingError {
    #[error("{name} is a transformer, so its current differs from one winding to the next")]
    TransformerInAmperes { name: String },
    #[error("the feeder file gives no base voltage at {name}, so its current in amperes is not known")]
    NoBaseVoltage { name: String },
}

impl Feeder {
    /// Takes every thermal limit away.
    pub fn clear_ratings(&mut self) {
        self.branches.iter_mut().for_each(|branch| branch.rating = None);
        self.elements.iter_mut().for_each(|element| element.rating_a.clear());
    }

    /// A branch's limit in the unit that a datasheet would give, where the feeder keeps enough to tell.
    pub fn stated_rating(&self, branch: BranchIndex) -> Option<ThermalLimit> {
        if let Some(element) = self.elements.get(branch.0) {
            return element.rating_a.first().copied().map(ThermalLimit::Amperes);
        }
        let branch = &self.branches[branch.0];
        Some(match branch.rating? {
            Rating::Current { from_kva, .. } if !branch.is_transformer() => {
                ThermalLimit::Amperes(from_kva / (SQRT_3 * self.buses[branch.from.0].base_kv))
            }
            rating => ThermalLimit::Kva(rating.kva(End::From, 1.0)),
        })
    }

    /// Gives one of [`Self::spans`] this limit, or none. The feeder must still have its nameplates.
    pub fn set_rating(&mut self, branch: BranchIndex, limit: Option<ThermalLimit>) -> Result<(), RatingError> {
        if self.is_balanced() {
            let rating = limit.map(|limit| self.branch_rating(&self.branches[branch.0], limit)).transpose()?;
            self.branches[branch.0].rating = rating;
        } else {
            let rating_a = limit.map(|limit| self.element_rating_a(&self.elements[branch.0], limit)).transpose()?;
            self.elements[branch.0].rating_a = rating_a.unwrap_or_default();
        }
        Ok(())
    }

    fn branch_rating(&self, branch: &Branch, limit: ThermalLimit) -> Result<Rating, RatingError> {
        let bus_kv = [branch.from, branch.to].map(|bus| self.buses[bus.0].base_kv);
        let name = branch.name.clone();
        let [from_kva, to_kva] = match (limit, branch.rated_pu) {
            (ThermalLimit::Kva(kva), None) => return Ok(Rating::Power { kva }),
            (ThermalLimit::Kva(kva), Some(rated_pu)) => rated_pu.map(|v_pu| kva / v_pu),
            _ if branch.is_transformer() => return Err(RatingError::TransformerInAmperes { name }),
            _ if bus_kv.contains(&0.0) => return Err(RatingError::NoBaseVoltage { name }),
            (ThermalLimit::Amperes(amperes), _) => bus_kv.map(|kv| SQRT_3 * kv * amperes),
        };
        Ok(Rating::Current { from_kva, to_kva })
    }

    fn element_rating_a(&self, element: &Element, limit: ThermalLimit) -> Result<Vec<f64>, RatingError> {
        match (limit, element.kind) {
            (ThermalLimit::Kva(kva), ElementKind::Transformer) => {
                Ok(element.nameplate.iter().map(|winding| kva * winding.amperes_per_kva).collect())
            }
            (ThermalLimit::Amperes(_), ElementKind::Transformer) => {
                Err(RatingError::TransformerInAmperes { name: element.name.clone() })
            }
            (ThermalLimit::Amperes(amperes), _) => Ok(vec![amperes; element.terminals()]),
            (ThermalLimit::Kva(kva), _) => {
                let nodes = element.nodes[..element.width].iter().flatten();
                let phases = nodes.filter(|node| self.is_phase(**node)).count().max(1);
                let phase_kv = self.buses[self.buses_of(element)[0].0].base_kv / SQRT_3;
                Ok(vec![kva / phases as f64 / phase_kv; element.terminals()])
            }
        }
    }
}
