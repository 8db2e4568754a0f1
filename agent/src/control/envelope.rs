//! Envelope control: the agent tells only the size of its connection, and minimises its own bill within its envelopes.

use mmgsim_microgrid::Outage;
use mmgsim_opf::envelope::Envelope;
use mmgsim_proto::{Invalid, v1};

use super::controller::{Choice, Controller, Traits};
use super::independent::minimise_bill;
use crate::error::Answered;
use crate::plan::OpenPlan;
use crate::progress::Progress;
use crate::site::Site;

/// A connection with no stated limit is this many times what its devices can use, as a profile may yet top its peak.
const UNSTATED_SIZE_FACTOR: f64 = 1.5;

pub(super) struct Envelopes;

impl Controller for Envelopes {
    fn traits(&self) -> Traits {
        Traits { acts_alone: false, shares_errors: false, shares_model: false, withholds_ledger: false }
    }

    fn add_to_outlook(&self, site: &Site, plan: &OpenPlan, outlook: &mut v1::Outlook) {
        let (mut usable_kw, drawn_kvar) = site.microgrid.reach(&site.known_extremes(plan.window.first_step as usize));
        // Forecasts, and load that is moved, can pass every peak so far.
        for &[p_kw, _] in &plan.problem.exchange {
            let exchange = plan.problem.model.columns[p_kw];
            usable_kw = [usable_kw[0].max(-exchange.lower), usable_kw[1].max(exchange.upper)];
        }
        let connection = |[min_kw, max_kw]: &[f64; 2]| {
            let stated_kw = [-min_kw, *max_kw];
            let size_kw = |side: usize| {
                if stated_kw[side].is_finite() { stated_kw[side] } else { UNSTATED_SIZE_FACTOR * usable_kw[side] }
            };
            Envelope { limits_kw: [size_kw(0), size_kw(1)], drawn_kvar }
        };
        outlook.connection = Some(plan.limits_kw.iter().map(connection).collect());
    }

    fn choose(&mut self, site: &Site, plan: &OpenPlan, request: &v1::Adopt, progress: &Progress) -> Answered<Choice> {
        let envelopes = request.envelopes.as_ref().ok_or(Invalid::from("envelope control needs the envelopes"))?;
        let range_kw = |envelope: Envelope| [-envelope.limits_kw[0], envelope.limits_kw[1]];
        let envelopes_kw: Vec<[f64; 2]> =
            envelopes.read(plan.window.steps as usize)?.into_iter().map(range_kw).collect();
        let mut own = plan.timed_model(site);
        for ((step, &[p_kw, _]), &envelope_kw) in plan.window.step_range().zip(&own.exchange).zip(&envelopes_kw) {
            if Outage::leave_grid(&plan.outages, step) {
                // Critical load and units that must run can leave no way to keep it.
                own.model.add_soft_range(p_kw, envelope_kw, site.run.limit_penalty * site.run.step_hours);
            }
        }
        Ok(Choice { envelopes_kw, ..minimise_bill(site, plan, own, progress)? })
    }
}
