//! Finds the bus that a user names.

use mmgsim_input::{closest, did_you_mean};

use crate::{BusIndex, Feeder};

/// Why an id or a name gives no bus.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[allow(missing_docs)]
pub enum BusLookupError {
    #[error("the feeder has no bus \"{wanted}\" in service; {hint}")]
    Unknown { wanted: String, hint: String },
    #[error("{count} buses are named \"{wanted}\"; give one's id: {ids}")]
    Ambiguous { wanted: String, count: usize, ids: String },
}

impl Feeder {
    /// The bus with this id, or else the one bus with this name.
    pub fn find_bus(&self, id_or_name: &str) -> Result<BusIndex, BusLookupError> {
        let wanted = id_or_name.trim();
        if let Some(index) = self.buses.iter().position(|bus| bus.id == wanted) {
            return Ok(BusIndex(index));
        }
        // OpenDSS takes names in any letter case, and they are kept in lower case.
        let lower_case = wanted.to_lowercase();
        if let Some(index) = self.buses.iter().position(|bus| !self.is_balanced() && bus.id == lower_case) {
            return Ok(BusIndex(index));
        }
        let named: Vec<usize> =
            (0..self.buses.len()).filter(|index| self.buses[*index].name.as_deref() == Some(wanted)).collect();
        let some_ids = |indices: &[usize]| first_few(indices.iter().map(|index| self.buses[*index].id.as_str()));
        match named[..] {
            [index] => Ok(BusIndex(index)),
            [] => {
                let known = self.buses.iter().flat_map(|bus| bus.name.iter().chain([&bus.id])).map(String::as_str);
                // One number is no likelier a slip for another than for any.
                let meant = closest(wanted, known).filter(|_| wanted.parse::<f64>().is_err());
                let all: Vec<usize> = (0..self.buses.len()).collect();
                let hint = did_you_mean(meant, &format!("its {} buses are {}", all.len(), some_ids(&all)));
                Err(BusLookupError::Unknown { wanted: wanted.into(), hint })
            }
            _ => Err(BusLookupError::Ambiguous { wanted: wanted.into(), count: named.len(), ids: some_ids(&named) }),
        }
    }
}

/// The first of `names`, for a message.
pub(crate) fn first_few<'a>(mut names: impl Iterator<Item = &'a str>) -> String {
    const MAX_LISTED: usize = 5;
    let listed: Vec<&str> = names.by_ref().take(MAX_LISTED).collect();
    listed.join(", ") + if names.next().is_some() { ", ..." } else { "" }
}
