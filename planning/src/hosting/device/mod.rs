//! How large one device can be under a control, judged by whole runs of the study.

mod search;
mod trial;

use mmgsim_input::{closest, did_you_mean};
use mmgsim_microgrid::{Device, Microgrid, Role, Size};
use mmgsim_scenarios::Study;

pub use search::{DeviceCapacity, Ending, TrialOutcome, device_capacity};
pub use trial::{RunTables, Trial};

/// The size that the search starts from where the study gives the device none.
const FIRST_KW: f64 = 100.0;

/// Why a device has no hosting capacity to find, and what to do about it.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
#[allow(missing_docs)]
pub struct DeviceError {
    pub message: String,
    pub help: String,
}

/// The device whose size is in question.
pub struct HostedDevice<'a> {
    study: &'a Study,
    /// Its microgrid's place in the study.
    member: usize,
    device: &'a dyn Device,
}

fn can_be_hosted(device: &dyn Device) -> bool {
    matches!(device.role(), Role::Renewable(_) | Role::Demand(_) | Role::Deferrable(_))
}

impl<'a> HostedDevice<'a> {
    /// Finds the device that `MICROGRID.DEVICE` names. Either name may hold dots of its own.
    pub fn find(study: &'a Study, wanted: &str) -> Result<Self, DeviceError> {
        let mut all = Vec::new();
        for (member, agent) in study.agents.iter().enumerate() {
            all.extend(agent.settings.microgrid.devices().map(|device| Self { study, member, device }));
        }
        let refuse = |message: String, help: String| Err(DeviceError { message, help });
        let Some(place) = all.iter().position(|own| own.name() == wanted) else {
            let names: Vec<String> = all.iter().filter(|own| can_be_hosted(own.device)).map(Self::name).collect();
            let otherwise = match names.first() {
                Some(name) => format!("write MICROGRID.DEVICE, such as {name}"),
                None => "give a microgrid PV, wind, EV charging or a load; or use --bus".into(),
            };
            let help = did_you_mean(closest(wanted, names.iter().map(String::as_str)), &otherwise);
            return refuse(format!("there is no device \"{wanted}\""), help);
        };
        let found = all.swap_remove(place);
        if !can_be_hosted(found.device) {
            let message = format!("{wanted} is a {}, which has no hosting capacity", found.device.kind());
            return refuse(message, "name PV, wind, EV charging or a load; `mmgsim size` sizes other devices".into());
        }
        let has_proportions = match found.device.role() {
            Role::Deferrable(_) => true,
            _ => found.microgrid().keeping(|device| device.name() == found.device.name()).gives_kvar(),
        };
        if found.written_kw() == 0.0 && has_proportions {
            let message = format!("{wanted} has a size of 0 kW, so its other ratings cannot grow in proportion");
            return refuse(message, "give it any size above 0, in the study or with --set".into());
        }
        Ok(found)
    }

    /// `MICROGRID.DEVICE`.
    pub fn name(&self) -> String {
        format!("{}.{}", self.microgrid().name, self.device.name())
    }

    /// Whether the device generates, and so may be curtailed. Otherwise it is a demand, which may go unserved.
    pub fn is_generation(&self) -> bool {
        self.device.role().is_renewable()
    }

    /// Its size in the study. For vehicles that is the most that they can draw at one time.
    pub fn written_kw(&self) -> f64 {
        self.device.capabilities().size_kw
    }

    /// The study with the device at `kw`.
    pub fn study_at(&self, kw: f64) -> Result<Study, DeviceError> {
        let mut study = self.study.clone();
        // Every device's curtailment and shedding has to show in the results.
        study.agents.iter_mut().for_each(|agent| agent.settings.microgrid.share_detail = true);
        let (agent, mut placed) = (&mut study.agents[self.member], Ok(()));
        agent.settings.microgrid.change_devices(|device| {
            if device.name() == self.device.name() {
                device.resize(Size { kw, kwh: 0.0 });
                placed = device.place_in_time(&agent.grid);
            }
        });
        placed.map(|()| study).map_err(|error| DeviceError { message: error.message, help: error.help })
    }

    fn first_kw(&self) -> f64 {
        if self.written_kw() > 0.0 { self.written_kw() } else { FIRST_KW }
    }

    fn microgrid(&self) -> &'a Microgrid {
        &self.study.agents[self.member].settings.microgrid
    }
}
