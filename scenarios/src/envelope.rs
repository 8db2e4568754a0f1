//! The study's `[control.envelope]` table.

use mmgsim_opf::envelope::{Entitlement, Envelope, Share};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::resolve::Checker;

/// How operating envelopes are made, under `--control envelope`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct EnvelopeSettings {
    /// How the feeder's room is shared among the microgrids.
    share: ShareRule,
    /// The import that each is given in any case, whatever the feeder can take. By default none; under "fixed", all.
    #[schemars(range(min = 0, max = 1e9))]
    firm_import_kw: Option<f64>,
    /// The export that each is given in any case, whatever the feeder can take. By default none; under "fixed", all.
    #[schemars(range(min = 0, max = 1e9))]
    firm_export_kw: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum ShareRule {
    /// The same kW for all, up to their connections' sizes.
    #[default]
    Equal,
    /// The same share of each connection's size.
    Proportional,
    /// The most kW in all.
    GreatestTotal,
    /// The firm limits and no more, at all times.
    Fixed,
}

impl EnvelopeSettings {
    pub(crate) fn is_default(&self) -> bool {
        *self == Self::default()
    }

    pub(crate) fn check(&self, checker: &mut Checker) {
        if self.share == ShareRule::Fixed && self.firm_import_kw.or(self.firm_export_kw).is_none() {
            let help = "add firm_export_kw or firm_import_kw to [control.envelope]";
            checker.report("control.envelope.share", "fixed envelopes need a limit", help);
        }
    }

    /// How what is left beyond the firm limits is shared. Under a fixed limit nothing is.
    pub fn share(&self) -> Share {
        match self.share {
            ShareRule::Equal | ShareRule::Fixed => Share::Equal,
            ShareRule::Proportional => Share::Proportional,
            ShareRule::GreatestTotal => Share::GreatestTotal,
        }
    }

    /// What a microgrid with a `connection` of some size may claim.
    pub fn entitlement(&self, connection: Envelope, is_self_sufficient: bool) -> Entitlement {
        let is_fixed = self.share == ShareRule::Fixed;
        let firm_kw = [self.firm_import_kw, self.firm_export_kw]
            .map(|kw| kw.unwrap_or(if is_fixed { f64::INFINITY } else { 0.0 }));
        let firm_kw = [0, 1].map(|side| firm_kw[side].min(connection.limits_kw[side]));
        if is_fixed {
            Entitlement::exactly(Envelope { limits_kw: firm_kw, ..connection })
        } else {
            Entitlement { firm_kw, connection, is_self_sufficient }
        }
    }
}
