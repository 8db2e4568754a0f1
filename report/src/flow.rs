//! A feeder's power flow, for a terminal.

use mmgsim_network::{BranchIndex, BusIndex, Feeder, Flow, PowerFlow};

use crate::terminal::plain;

/// Each bus's voltage, then the import, the losses and the extremes.
pub fn text(feeder: &Feeder, power_flow: &PowerFlow, flow: &Flow) -> String {
    let voltages = || feeder.buses.iter().enumerate().map(|(index, bus)| (bus, flow.v_pu(BusIndex(index))));
    let rows = voltages().map(|(bus, v_pu)| [bus.label(), format!("{:.3}", bus.base_kv), format!("{v_pu:.6}")]);
    let (table, import_kva, losses_kw) =
        (plain(["bus", "kV", "voltage, pu"], rows, 1), flow.import_kva, flow.losses_kw);
    let mut text =
        format!("{table}\n\nImport {:.3} kW and {:.3} kvar; losses {losses_kw:.3} kW", import_kva.re, import_kva.im);
    if let Some((bus, v_pu)) = voltages().min_by(|a, b| a.1.total_cmp(&b.1)) {
        text += &format!("\nLowest voltage {v_pu:.6} pu, at bus {}", bus.label());
    }
    let loading = |(index, branch)| Some((branch, power_flow.branch_flow(flow, BranchIndex(index)).loading?));
    let loadings = feeder.branches.iter().enumerate().filter_map(loading);
    if let Some((branch, loading)) = loadings.max_by(|a, b| a.1.total_cmp(&b.1)) {
        text += &format!("\nHighest loading {:.1} %, on {}", 100.0 * loading, branch.name);
    }
    text
}
