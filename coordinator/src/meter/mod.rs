//! Has every microgrid act for one step, and reads the meters. Where what they do depends on the feeder, trials of
//! the step come first.

mod island;
mod voltage;

use mmgsim_microgrid::Inputs;
use mmgsim_network::Complex64;
use mmgsim_proto::v1::agent_message::Answer;
use mmgsim_proto::v1::coordinator_message::Request;
use mmgsim_proto::{Invalid, v1};
use mmgsim_results::tables::Guidance;
use serde::{Deserialize, Serialize};

use crate::hub::{Halt, Hub, unexpected};
use crate::setting::Setting;
use crate::state::State;
use crate::timetable;

/// What holds the feeder in a step.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Supply {
    Upstream,
    /// A grid-forming unit does, with this share of the feeder's own load shed.
    Island {
        shed_share: f64,
    },
    Dead,
}

/// One step as the meters showed it.
pub(crate) struct Metered {
    pub readings: Vec<v1::Measurement>,
    pub guidance: Vec<Guidance>,
    pub supply: Supply,
}

impl Metered {
    /// Says which learning microgrids followed the rules instead, and why.
    fn note_fallbacks(&mut self, state: &mut State) {
        for (reading, guidance) in self.readings.iter().zip(&mut self.guidance) {
            let why = match reading.fallback() {
                v1::Fallback::Unspecified => continue,
                v1::Fallback::ShortHistory => "it had fewer whole days of history than learning.least_days",
                v1::Fallback::Unsolved => "its one-step problem failed",
            };
            *guidance = Guidance::LocalRule;
            state.warn(format!("learned control: a microgrid followed the rules of `--control rule` where {why}"));
        }
    }

    pub(crate) fn pcc_kva(&self) -> Vec<Complex64> {
        self.readings.iter().map(|reading| Complex64::new(reading.p_kw, reading.q_kvar)).collect()
    }
}

struct Meter<'a> {
    setting: &'a Setting<'a>,
    hub: &'a mut Hub,
    truth: Inputs<'a>,
    /// Nothing for a member that is lost, or has acted already.
    requests: Vec<Option<v1::Simulate>>,
    metered: Metered,
}

/// Simulates the microgrids at the step of `truth`.
pub(crate) fn meter(
    setting: &Setting,
    hub: &mut Hub,
    abilities: &[v1::Ready],
    truth: Inputs,
    state: &mut State,
) -> Result<Metered, Halt> {
    let (part, step, is_ruled) = (setting.part, truth.step, !setting.run.control.makes_plans());
    let guidance = |member: &crate::state::MemberState| {
        if is_ruled && !member.is_lost { Guidance::Normal } else { member.guidance_at(step) }
    };
    let guidance: Vec<Guidance> = state.members.iter().map(guidance).collect();
    let island = setting.island_at(step);
    let request = |guidance: &Guidance| {
        let (guidance, [days_import_prices, days_export_prices]) = match guidance {
            Guidance::Assumed => return None,
            Guidance::LocalRule => (v1::Guidance::SafeRule, Default::default()),
            _ if is_ruled => (v1::Guidance::TariffRule, timetable::days_prices(part, step)),
            _ => (v1::Guidance::Plan, Default::default()),
        };
        Some(v1::Simulate {
            step: step as u32,
            guidance: guidance.into(),
            import_price: part.data.import_prices[step],
            export_price: part.data.export_prices[step],
            emission_price: part.data.emission_price,
            days_import_prices,
            days_export_prices,
            supply: island.map_or(v1::Supply::Unspecified, |_| v1::Supply::IslandedFeeder).into(),
            ..Default::default()
        })
    };
    let assumed = |[p_kw, q_kvar]: [f64; 2]| v1::Measurement { p_kw, q_kvar, ..Default::default() };
    let readings = state.members.iter().map(|member| assumed(member.expected(step))).collect();
    let requests: Vec<_> = guidance.iter().map(request).collect();
    let is_tried = |&member: &usize| {
        let ability = &abilities[member];
        requests[member].is_some() && ability.takes_trials && (island.is_some() || ability.responds_to_voltage)
    };
    let (tried, others): (Vec<usize>, Vec<usize>) = (0..requests.len()).partition(is_tried);
    let mut meter =
        Meter { setting, hub, truth, requests, metered: Metered { readings, guidance, supply: Supply::Upstream } };
    meter.act(&others)?;
    if let Some(island) = island {
        let planned_share = state.plan.rest(step).first().map_or(0.0, |planned| planned.shed_share);
        meter.hold_island(island, &tried, planned_share)?;
    } else if !tried.is_empty() && !meter.settle_voltages(&tried)? {
        state.warn("in some steps the inverters' curves found no steady voltage, and the last trial stands".into());
    }
    meter.act(&tried)?;
    if meter.metered.supply == Supply::Dead {
        meter.metered.readings.iter_mut().for_each(|reading| (reading.p_kw, reading.q_kvar) = (0.0, 0.0));
    }
    meter.metered.note_fallbacks(state);
    Ok(meter.metered)
}

impl Meter<'_> {
    fn ask(&mut self, members: &[usize], trial: bool) -> Result<(), Halt> {
        if members.is_empty() {
            return Ok(());
        }
        let mut requests = vec![None; self.requests.len()];
        for &member in members {
            requests[member] =
                self.requests[member].clone().map(|request| Request::Simulate(v1::Simulate { trial, ..request }));
        }
        let read = |answer| {
            let Answer::Measurement(meter) = answer else { return unexpected() };
            Invalid::unless_numbers("the measurement", [meter.p_kw, meter.q_kvar, meter.excess_kw]).map(|()| meter)
        };
        for (reading, answer) in self.metered.readings.iter_mut().zip(self.hub.require(requests, read)?) {
            *reading = answer.unwrap_or(*reading);
        }
        Ok(())
    }

    /// Has the members live the step, as their requests now stand.
    fn act(&mut self, members: &[usize]) -> Result<(), Halt> {
        self.ask(members, false)?;
        members.iter().for_each(|&member| self.requests[member] = None);
        Ok(())
    }

    fn change(&mut self, member: usize, change: impl FnOnce(&mut v1::Simulate)) {
        self.requests[member].as_mut().map(change);
    }
}
