//! Reads what earlier releases saved of a plan in another form, so that their unfinished runs can be resumed.

use mmgsim_network::End;
use serde::{Deserialize, Deserializer};

/// A conductor's number, or the name of a balanced branch's end.
pub(crate) fn conductor<'de, D: Deserializer<'de>>(deserializer: D) -> Result<usize, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Saved {
        Number(usize),
        End(End),
    }
    Ok(match Saved::deserialize(deserializer)? {
        Saved::Number(conductor) => conductor,
        Saved::End(end) => end as usize,
    })
}

/// A share for each section, or one for the whole feeder.
pub(crate) fn shed_shares<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<f64>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Saved {
        BySection(Vec<f64>),
        Whole(f64),
    }
    Ok(match Saved::deserialize(deserializer)? {
        Saved::BySection(shares) => shares,
        Saved::Whole(share) => vec![share],
    })
}

#[cfg(test)]
mod tests {
    use mmgsim_network::BranchIndex;

    use crate::{Limit, PlannedStep};

    #[test]
    fn ratings_and_shedding_are_read_as_earlier_releases_saved_them() {
        let rating = |branch, conductor| Limit::Rating { branch: BranchIndex(branch), conductor, facet: 7 };
        let read = |text| serde_json::from_str::<Limit>(text).unwrap();
        assert_eq!(read(r#"{"Rating": {"branch": 3, "end": "to", "facet": 7}}"#), rating(3, 1));
        assert_eq!(read(r#"{"Current": {"element": 5, "conductor": 4, "facet": 7}}"#), rating(5, 4));
        let step =
            r#"{"injections": [], "prices": [], "limits": [], "stiffness": [], "voltages": [], "shed_share": 0.25}"#;
        assert_eq!(serde_json::from_str::<PlannedStep>(step).unwrap().shed_shares, [0.25]);
    }
}
