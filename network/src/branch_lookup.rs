//! Finds the line or transformer that a user names, by its own name or by its two buses.

use mmgsim_input::{closest, did_you_mean};

use crate::bus_lookup::first_few;
use crate::{BranchIndex, BusLookupError, Feeder, Span};

/// Why a name or a pair of buses gives no branch.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[allow(missing_docs)]
pub enum BranchLookupError {
    #[error("the feeder has no line or transformer \"{wanted}\" in service; {hint}")]
    Unknown { wanted: String, hint: String },
    #[error("{count} branches are named \"{wanted}\"; give one's whole name: {names}")]
    Ambiguous { wanted: String, count: usize, names: String },
    #[error(transparent)]
    Bus(#[from] BusLookupError),
    #[error("no line or transformer joins bus {} to bus {}; {hint}", buses[0], buses[1])]
    NotJoined { buses: [String; 2], hint: String },
    #[error("{count} branches join bus {} to bus {}; give one's name: {names}", buses[0], buses[1])]
    Parallel { buses: [String; 2], count: usize, names: String },
}

impl Feeder {
    /// The one of [`Self::spans`] with this name. On an unbalanced feeder any letter case will do, as in OpenDSS, and
    /// the class may be left out: `L7` for `line.l7`.
    pub fn find_branch(&self, name: &str) -> Result<BranchIndex, BranchLookupError> {
        let (wanted, spans) = (name.trim(), Vec::from_iter(self.spans()));
        if let Some(span) = spans.iter().find(|span| span.name == wanted) {
            return Ok(span.index);
        }
        let lower_case = wanted.to_lowercase();
        let is_meant = |span: &&Span| self.spellings(span).any(|spelling| spelling.to_lowercase() == lower_case);
        let named: Vec<&Span> = spans.iter().filter(|_| !self.is_balanced()).filter(is_meant).collect();
        match named[..] {
            [span] => Ok(span.index),
            [] => {
                let meant = closest(wanted, spans.iter().flat_map(|span| self.spellings(span)));
                let listed = format!("its {} branches are {}", spans.len(), names(&spans));
                Err(BranchLookupError::Unknown { wanted: wanted.into(), hint: did_you_mean(meant, &listed) })
            }
            _ => {
                let (count, names) = (named.len(), names(named));
                Err(BranchLookupError::Ambiguous { wanted: wanted.into(), count, names })
            }
        }
    }

    /// The one of [`Self::spans`] that joins two buses, in either order. Each is given as for [`Self::find_bus`].
    pub fn find_branch_between(&self, buses: [&str; 2]) -> Result<BranchIndex, BranchLookupError> {
        let (one, other) = (self.find_bus(buses[0])?, self.find_bus(buses[1])?);
        let at_one: Vec<Span> = self.spans().filter(|span| span.buses().any(|bus| bus == one)).collect();
        let joining: Vec<&Span> =
            at_one.iter().filter(|span| one != other && span.buses().any(|bus| bus == other)).collect();
        let buses = [one, other].map(|bus| self.buses[bus.0].label());
        match joining[..] {
            [span] => Ok(span.index),
            [] if at_one.is_empty() => {
                Err(BranchLookupError::NotJoined { hint: format!("bus {} has none", buses[0]), buses })
            }
            [] => {
                let mut neighbours: Vec<_> = at_one.iter().flat_map(Span::buses).filter(|bus| *bus != one).collect();
                neighbours.sort();
                neighbours.dedup();
                let ids = first_few(neighbours.iter().map(|bus| self.buses[bus.0].id.as_str()));
                Err(BranchLookupError::NotJoined { hint: format!("those at bus {} lead to {ids}", buses[0]), buses })
            }
            _ => Err(BranchLookupError::Parallel { buses, count: joining.len(), names: names(joining) }),
        }
    }

    /// Its whole name, and on an unbalanced feeder its name without the class.
    fn spellings<'a>(&self, span: &Span<'a>) -> impl Iterator<Item = &'a str> + use<'a> {
        let bare = span.name.split_once('.').filter(|_| !self.is_balanced()).map(|(_, bare)| bare);
        std::iter::once(span.name).chain(bare)
    }
}

fn names<'a>(spans: impl IntoIterator<Item = &'a Span<'a>>) -> String {
    first_few(spans.into_iter().map(|span| span.name))
}
