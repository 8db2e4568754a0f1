//! The flags that hand a microgrid to the user's own controller.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use mmgsim_input::{Problem, Problems, closest, did_you_mean};
use mmgsim_proto::controller::is_loopback;
use mmgsim_proto::{Credentials, MAX_CONTROLLER_SECONDS, ServiceOptions, transport};

use super::flags::FlagError;
use crate::Study;
use crate::local::CONTROLLER_KEYS;

pub(super) const HEADING: &str = "Your own controller";

#[derive(clap::Args)]
pub(super) struct ControllerTerms {
    /// How long a controller may take over a step
    #[arg(long, value_name = "S", default_value = "60", value_parser = seconds, requires = "controller", help_heading = HEADING)]
    controller_seconds: f64,
    /// Where a controller is slow, absent or wrong, follow the run's control and record that, instead of stopping
    #[arg(long, requires = "controller", help_heading = HEADING)]
    controller_fallback: bool,
}

impl ControllerTerms {
    /// The options for a controller that is reached without TLS.
    pub(super) fn options(&self, address: &str) -> ServiceOptions {
        let Self { controller_seconds: seconds, controller_fallback: falls_back } = *self;
        ServiceOptions { address: address.into(), keys: None, seconds, falls_back }
    }

    /// The options for a controller that is reached with the keys in `bundle`. Only one on loopback may have no keys.
    pub(super) fn secured_options(&self, address: &str, bundle: &Path) -> Result<ServiceOptions, Problems> {
        let folder = bundle.join(CONTROLLER_KEYS);
        if !folder.exists() && is_loopback(address) {
            return Ok(self.options(address));
        }
        Ok(ServiceOptions { keys: Some(read_keys(&folder)?), ..self.options(address) })
    }
}

fn read_keys(folder: &Path) -> Result<Credentials, Problem> {
    read_keys_for("controller", "--controller MICROGRID", folder)
}

/// `flag` is that of `mmgsim split` which makes keys for a server in that `role`.
fn read_keys_for(role: &str, flag: &str, folder: &Path) -> Result<Credentials, Problem> {
    Credentials::read(folder).map_err(|error| {
        Problem::new(folder, format!("cannot read the keys for the {role}: {error}"))
            .help(format!("`mmgsim split STUDY --out DIR {flag}` makes them"))
    })
}

/// The keys in a `bundle` towards the user's server in some `role`. Only one on loopback may have none.
pub(super) fn link_keys(
    role: &str,
    address: &str,
    bundle: Option<&Path>,
    source: &Path,
) -> Result<Option<Credentials>, Problem> {
    if bundle.is_none() && !is_loopback(address) {
        let help = format!("make them with `mmgsim split STUDY --out DIR --{role}`, and add --{role}-keys DIR/{role}");
        return Err(Problem::new(source, format!("your {role} is not on loopback, so its link needs keys")).help(help));
    }
    bundle.map(|bundle| read_keys_for(role, &format!("--{role}"), &bundle.join(CONTROLLER_KEYS))).transpose()
}

#[derive(clap::Args)]
pub(super) struct ControllerFlags {
    /// Ask the gRPC server at this host and port for a microgrid's set-points. Repeat it for other microgrids
    #[arg(long, value_name = "MICROGRID=ADDR", value_parser = name_and_address, help_heading = HEADING)]
    controller: Vec<(String, String)>,
    #[command(flatten)]
    terms: ControllerTerms,
    /// For controllers on other machines: the folder that `mmgsim split --controller` wrote
    #[arg(long, value_name = "DIR", requires = "controller", help_heading = HEADING)]
    controller_keys: Option<PathBuf>,
}

impl ControllerFlags {
    /// The controllers' options, by the name of the microgrid.
    pub(super) fn options(&self, study: &Study) -> Result<BTreeMap<String, ServiceOptions>, Problems> {
        let mut controllers = BTreeMap::new();
        for (name, address) in &self.controller {
            check_microgrid(study, name)?;
            let keys =
                self.controller_keys.as_ref().map(|bundles| read_keys(&bundles.join(name).join(CONTROLLER_KEYS)));
            if keys.is_none() && !is_loopback(address) {
                let message = format!("the controller of {name} is not on loopback, so its link needs keys");
                let help = "make them with `mmgsim split STUDY --out DIR --controller MICROGRID`, and add --controller-keys DIR";
                return Err(Problem::new(&study.file, message).help(help).into());
            }
            let options = ServiceOptions { keys: keys.transpose()?, ..self.terms.options(address) };
            if controllers.insert(name.clone(), options).is_some() {
                return Err(Problem::new(&study.file, format!("{name} is given two controllers"))
                    .help("give it one")
                    .into());
            }
        }
        Ok(controllers)
    }
}

/// Refuses a controller for a microgrid that the study lacks.
pub(super) fn check_microgrid(study: &Study, name: &str) -> Result<(), Problem> {
    let names: Vec<&str> = study.parts.agents.iter().map(|agent| agent.settings.microgrid.name.as_str()).collect();
    if names.contains(&name) {
        return Ok(());
    }
    let help = did_you_mean(closest(name, names.iter().copied()), &format!("name one such as \"{}\"", names[0]));
    Err(Problem::new(&study.file, format!("there is no microgrid \"{name}\" to give a controller")).help(help))
}

fn name_and_address(text: &str) -> Result<(String, String), FlagError> {
    // A microgrid's name may contain an equals sign, but an address cannot.
    let (name, rest) =
        text.rsplit_once('=').ok_or_else(|| FlagError::new("write MICROGRID=ADDR, such as farm=127.0.0.1:7500"))?;
    Ok((name.into(), address(rest)?))
}

pub(super) fn address(text: &str) -> Result<String, FlagError> {
    transport::target(text, None).map(|_| text.into()).map_err(|error| FlagError(error.to_string()))
}

pub(super) fn seconds(text: &str) -> Result<f64, FlagError> {
    let seconds = text.parse().ok().filter(|&seconds| seconds > 0.0 && seconds <= MAX_CONTROLLER_SECONDS);
    seconds.ok_or_else(|| FlagError(format!("give a number above 0, and at most {MAX_CONTROLLER_SECONDS:e}")))
}
