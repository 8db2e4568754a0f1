//! Rule-based control. The rules are the devices' own, and also what every other control falls back on.

use super::controller::{Controller, Traits};

pub(super) struct Rule;

impl Controller for Rule {
    fn traits(&self) -> Traits {
        Traits { acts_alone: true, shares_errors: false, shares_model: false, withholds_ledger: false }
    }
}
