//! A first study for a user's own feeder: microgrids at its weak buses, on the shipped profiles.

mod weak_buses;

use std::path::Path;

use mmgsim_input::{Problem, Problems};
use mmgsim_network::{Feeder, FlowError, PowerFlow, Regulation, read_feeder};

use weak_buses::{WeakBus, voltage_range_pu, weak_buses};

/// Each microgrid's name, and the columns that its load and its PV follow.
const MICROGRIDS: [[&str; 3]; 4] = [
    ["village", "village", "pv_a"],
    ["campus", "office", "pv_b"],
    ["farm", "farm", "pv_a"],
    ["factory", "factory", "pv_b"],
];
/// A microgrid's peak moves its own voltage by at most this: enough to matter, and little enough to be mended.
const VOLTAGE_SWING_PU: f64 = 0.02;
/// Nor is it more than this share of the feeder's own load, which its ratings were chosen for.
const MAX_LOAD_SHARE: f64 = 0.05;
/// The most, where a feeder with no load gives no scale.
const MAX_KW: f64 = 5000.0;
/// The usual bands either side of nominal: ANSI C84.1's, and then EN 50160's.
const BANDS_PU: [[f64; 2]; 2] = [[0.95, 1.05], [0.9, 1.1]];

/// The text of a study of the feeder in `path`, which the study is to name as `named_as`.
pub fn first_study(path: &Path, named_as: &str) -> Result<String, Problems> {
    let feeder = read_feeder(path)?;
    let runs_controls = feeder.regulation == Regulation::Local && feeder.unsupported_controls.is_empty();
    let (buses, range_pu) = survey(&feeder, runs_controls)
        .map_err(|error| Problem::new(path, error).help("`mmgsim flow FEEDER` solves it alone"))?;
    if buses.is_empty() {
        let help = "give a feeder with lines or transformers, or begin with `mmgsim init` and change its [feeder]";
        return Err(Problem::new(path, "every bus is as stiff as the source, so none is weak").help(help).into());
    }
    let [v_min_pu, v_max_pu] = band_pu(range_pu);
    let is_held = feeder.regulation == Regulation::Local && !runs_controls;
    let mut text = format!(
        include_str!("head.toml"),
        file = quoted(named_as),
        lowest_pu = range_pu[0],
        highest_pu = range_pu[1],
        v_min_pu = v_min_pu,
        v_max_pu = v_max_pu,
        regulation = if is_held { "regulation = \"fixed\" # Some of the file's controls cannot be run.\n" } else { "" },
    );
    let load_kw: f64 = feeder.loads.iter().map(|load| load.p_kw).sum();
    let max_kw = if load_kw > 0.0 { MAX_LOAD_SHARE * load_kw } else { MAX_KW };
    for (weak, [name, load_profile, pv_profile]) in buses.iter().zip(MICROGRIDS) {
        let kw = two_digits((VOLTAGE_SWING_PU / weak.pu_per_kw).min(max_kw));
        text += &format!(
            include_str!("microgrid.toml"),
            name = name,
            bus = quoted(&feeder.buses[weak.bus.0].id),
            v_pu = weak.v_pu,
            load_profile = load_profile,
            pv_profile = pv_profile,
            kw = kw,
            half_kw = kw / 2.0,
            kwh = 2.0 * kw,
        );
    }
    Ok(text)
}

/// The weak buses and the range of voltages, at the loads that the file states.
fn survey(feeder: &Feeder, runs_controls: bool) -> Result<(Vec<WeakBus>, [f64; 2]), FlowError> {
    let declared = PowerFlow::new(feeder)?;
    let (flow, power_flow) = if runs_controls {
        let settled = declared.settle(&feeder.snapshot(), None)?;
        (settled.flow, settled.power_flow)
    } else {
        (declared.solve_snapshot(&feeder.snapshot(), None)?, declared)
    };
    Ok((weak_buses(feeder, &power_flow, &flow, MICROGRIDS.len())?, voltage_range_pu(feeder, &power_flow, &flow)?))
}

/// The narrowest usual band that the feeder keeps by itself, or else the widest.
fn band_pu([lowest_pu, highest_pu]: [f64; 2]) -> [f64; 2] {
    let [narrow, wide] = BANDS_PU;
    if narrow[0] <= lowest_pu && highest_pu < narrow[1] { narrow } else { wide }
}

fn two_digits(number: f64) -> f64 {
    format!("{number:.1e}").parse().expect("a number that was just written can be read")
}

fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}
