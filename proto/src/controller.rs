//! The service of a user's own controller, and an agent's calls to it.

mod frames;

use std::net::SocketAddr;
use std::time::Duration;

use mmgsim_input::{closest, did_you_mean};
use mmgsim_microgrid::{Microgrid, Order};

use crate::service::{Fault, ServiceLink, TOKEN_VARIABLE};
use crate::text::printable;
use crate::transport::TransportError;
use crate::{Invalid, ServiceError, ServiceOptions};
use frames::FrameLink;
use v1::controller_client::ControllerClient;

/// The messages and the service of `controller.proto`.
#[allow(missing_docs)]
pub mod v1 {
    tonic::include_proto!("mmgsim.controller.v1");
}

/// The text of `controller.proto`.
pub const SOURCE: &str = include_str!("../mmgsim/controller/v1/controller.proto");
/// `controller.proto`, compiled to a `FileDescriptorSet`.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/controller.bin"));

const ROLE: &str = "controller";
/// The Python package sets this variable for its environments, which take the messages as [`frames`].
const FRAMES_VARIABLE: &str = "MMGSIM_CONTROLLER_FRAMES";
/// A controller's memory is capped, because it is written into every checkpoint.
const MAX_MEMORY_BYTES: usize = 1 << 20;
/// A feeder below this is dead. Power flows give a bus that is cut off a small voltage, and seldom exactly none.
const DEAD_BELOW_PU: f64 = 0.5;
/// More than this is in another unit, or is a line's voltage over a phase's base.
const MAX_VOLTAGE_PU: f64 = 1.5;

/// Whether a host and port can only be on this machine. No name is looked up.
pub fn is_loopback(address: &str) -> bool {
    address.parse::<SocketAddr>().is_ok_and(|address| address.ip().is_loopback())
        || address.strip_prefix("localhost:").is_some_and(|port| port.parse::<u16>().is_ok())
}

/// An agent's connection to its controller. It dials when it is first needed, and again after any break.
pub struct Link(Transport);

enum Transport {
    Grpc(Box<ServiceLink>),
    Frames(FrameLink),
}

impl Link {
    /// It dials when it is first asked.
    pub fn new(options: &ServiceOptions) -> Result<Self, TransportError> {
        Ok(Self(match std::env::var(TOKEN_VARIABLE) {
            Ok(token) if options.keys.is_none() && std::env::var_os(FRAMES_VARIABLE).is_some() => {
                Transport::Frames(FrameLink::new(&options.address, token, Duration::from_secs_f64(options.seconds)))
            }
            _ => Transport::Grpc(ServiceLink::new(ROLE, options)?.into()),
        }))
    }

    /// Asks for a step's set-points, and has `read` check them.
    pub fn act<T>(
        &mut self,
        observation: &v1::Observation,
        read: impl FnOnce(v1::Action) -> Result<T, Invalid>,
    ) -> Result<T, ServiceError> {
        let action = match &mut self.0 {
            Transport::Grpc(link) => {
                let call =
                    async || ControllerClient::new(link.channel.clone()).act(link.request(observation.clone())).await;
                link.call(call, &|| false)?.into_inner()
            }
            Transport::Frames(link) => link.ask(observation).map_err(|fault| fault.of(ROLE))?,
        };
        read(action).map_err(|reason| Fault::Wrong(reason).of(ROLE))
    }

    /// Tells the controller how the last step went. It need not implement this call.
    pub fn finish(&mut self, observation: &v1::Observation) -> Result<(), ServiceError> {
        match &mut self.0 {
            Transport::Grpc(link) => {
                let mut client = ControllerClient::new(link.channel.clone());
                match link.wait(client.finish(link.request(observation.clone())), &|| false) {
                    Ok(_) | Err(ServiceError { fault: Fault::OtherService, .. }) => Ok(()),
                    Err(error) => Err(error),
                }
            }
            Transport::Frames(link) => link.ask(observation).map(drop).map_err(|fault| fault.of(ROLE)),
        }
    }
}

impl v1::Action {
    /// What it asks of each of a microgrid's devices, checked.
    pub fn read(&self, microgrid: &Microgrid) -> Result<Vec<Order>, Invalid> {
        Invalid::unless(self.memory.len() <= MAX_MEMORY_BYTES, "its memory is larger than 1 MiB")?;
        let names: Vec<&str> = microgrid.devices().map(|device| device.name()).collect();
        for (name, &value) in self.p_kw.iter().chain(&self.q_kvar) {
            if !names.contains(&name.as_str()) {
                let known = format!("the devices are {}", names.join(", "));
                let help = did_you_mean(closest(name, names.iter().copied()), &known);
                return Err(Invalid(format!("there is no device \"{}\"; {help}", printable(name))));
            }
            Invalid::unless_numbers(&format!("the set-point of {name}"), [value])?;
        }
        let order = |name: &str| Order { p_kw: self.p_kw.get(name).copied(), q_kvar: self.q_kvar.get(name).copied() };
        Ok(names.into_iter().map(order).collect())
    }

    /// The voltage that it gives from an external feeder, checked; 0 if that feeder is dead.
    pub fn read_voltage_pu(&self) -> Result<Option<f64>, Invalid> {
        match self.external_voltage_pu {
            Some(v_pu) if !(0.0..=MAX_VOLTAGE_PU).contains(&v_pu) => Err(Invalid(format!(
                "the external voltage is {v_pu:.4} pu, and must be from 0 to {MAX_VOLTAGE_PU}; check its unit and its base"
            ))),
            given => Ok(given.map(|v_pu| if v_pu < DEAD_BELOW_PU { 0.0 } else { v_pu })),
        }
    }
}
