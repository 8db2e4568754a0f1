//! The power-flow options that a network can carry.

use serde_json::Value;

use super::json::{number, truth};

/// Options that change the answer in a way that is not modelled here.
const UNSUPPORTED: [&str; 6] = [
    "enforce_p_lims",
    "consider_line_temperature",
    "tdpf",
    "distributed_slack",
    "neglect_open_switch_branches",
    "run_control",
];

/// `user_pf_options`, with the defaults of `runpp`.
pub struct Options {
    pub uses_angles: bool,
    pub uses_voltage_dependence: bool,
    pub transformers_are_pi: bool,
    pub transformers_rated_by_power: bool,
    pub limits_reactive_power: bool,
    pub three_winding_loss_side: String,
    pub switch_rx_ratio: f64,
    pub unsupported: Vec<&'static str>,
}

impl Options {
    pub fn new(options: &Value) -> Self {
        Self {
            uses_angles: truth(&options["calculate_voltage_angles"]) != Some(false),
            uses_voltage_dependence: truth(&options["voltage_depend_loads"]) != Some(false),
            transformers_are_pi: options["trafo_model"] == "pi",
            transformers_rated_by_power: options["trafo_loading"] == "power",
            limits_reactive_power: truth(&options["enforce_q_lims"]) == Some(true),
            three_winding_loss_side: options["trafo3w_losses"].as_str().unwrap_or("hv").to_lowercase(),
            switch_rx_ratio: number(&options["switch_rx_ratio"]).unwrap_or(2.0),
            unsupported: UNSUPPORTED.into_iter().filter(|name| truth(&options[name]) == Some(true)).collect(),
        }
    }
}
