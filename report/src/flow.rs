//! A feeder's power flow, for a terminal.

use mmgsim_network::{BranchIndex, BusIndex, Device, Feeder, Flow, Phasing, PowerFlow, Quantity, Terminal};

use crate::terminal::plain;
use crate::words::{count, decimals_for, number};

/// One voltage to which a band would apply.
struct Voltage {
    label: String,
    base_kv: f64,
    v_pu: f64,
}

/// Each bus's or each phase's voltage, the regulators' positions, then the import, the losses and the extremes.
pub fn text(feeder: &Feeder, power_flow: &PowerFlow, phasing: &Phasing, flow: &Flow) -> String {
    let voltages = voltages(feeder, power_flow, phasing, flow);
    let row =
        |voltage: &Voltage| [voltage.label.clone(), format!("{:.3}", voltage.base_kv), format!("{:.6}", voltage.v_pu)];
    let mut text = plain(["bus", "kV", "voltage, pu"], voltages.iter().map(row), 1).to_string();
    if !feeder.regulators.is_empty() {
        text += &format!("\n\n{}", regulators(feeder, power_flow));
    }
    let (import_kva, losses_kw) = (flow.import_kva, flow.losses_kw);
    text += &format!("\n\nImport {:.3} kW and {:.3} kvar; losses {losses_kw:.3} kW", import_kva.re, import_kva.im);
    if let Some(lowest) = voltages.iter().min_by(|a, b| a.v_pu.total_cmp(&b.v_pu)) {
        text += &format!("\nLowest voltage {:.6} pu, at bus {}", lowest.v_pu, lowest.label);
    }
    let unbalances = feeder.buses.iter().enumerate().filter_map(|(index, bus)| {
        Some((&bus.id, power_flow.value(flow, Quantity::Unbalance(phasing.three_phases(BusIndex(index))?))))
    });
    if let Some((bus, unbalance)) = highest(unbalances) {
        text += &format!("\nHighest voltage unbalance {:.2} %, at bus {bus}", 100.0 * unbalance);
    }
    if let Some((name, loading)) = highest(loadings(feeder, power_flow, flow)) {
        text += &format!("\nHighest loading {:.1} %, on {name}", 100.0 * loading);
    }
    text.extend(unrated_count(feeder).map(|count| format!("\n{count}")));
    text.extend(busiest_unrated(feeder, power_flow, flow).map(|busiest| format!("; {busiest}")));
    text
}

/// How many branches have no rating, unless all have one.
pub fn unrated_count(feeder: &Feeder) -> Option<String> {
    let (unrated, all) = (feeder.spans().filter(|span| !span.is_rated).count(), feeder.spans().count());
    (unrated > 0).then(|| format!("Unrated, so never overloaded: {} of {} branches", count(unrated), count(all)))
}

/// Which of the unrated branches carries the most current. Where a base voltage is unknown, it goes by the power.
pub fn busiest_unrated(feeder: &Feeder, power_flow: &PowerFlow, flow: &Flow) -> Option<String> {
    let has_bases = feeder.buses.iter().all(|bus| bus.base_kv > 0.0);
    let carried = |branch: BranchIndex| {
        let of_terminal = |terminal: Terminal| {
            if has_bases {
                power_flow.terminal_amperes(flow, terminal)
            } else {
                vec![power_flow.terminal_kva(flow, terminal)]
            }
        };
        feeder.terminals(branch).into_iter().flat_map(of_terminal).map(|phasor| phasor.norm()).fold(0.0, f64::max)
    };
    let unrated = feeder.spans().filter(|span| !span.is_rated);
    let (name, most) = highest(unrated.map(|span| (span.name, carried(span.index))))?;
    let (most, unit) = (number(most, decimals_for(most, 3)), if has_bases { "A" } else { "kVA" });
    Some(format!("the busiest is {name}, with {most} {unit}"))
}

fn voltages(feeder: &Feeder, power_flow: &PowerFlow, phasing: &Phasing, flow: &Flow) -> Vec<Voltage> {
    let mut voltages = Vec::new();
    for (index, bus) in feeder.buses.iter().enumerate() {
        for (name, gauge) in phasing.gauges(BusIndex(index)) {
            let label = if feeder.is_balanced() { bus.label() } else { name };
            voltages.push(Voltage {
                label,
                base_kv: bus.base_kv,
                v_pu: power_flow.value(flow, Quantity::Gauge(gauge)),
            });
        }
    }
    voltages
}

fn regulators(feeder: &Feeder, power_flow: &PowerFlow) -> String {
    let rows = feeder.regulators.iter().zip(power_flow.positions()).map(|(regulator, position)| {
        let ratio = match &regulator.device {
            Device::Tap(changer) => format!("{:.5}", changer.ratio(position.step)),
            Device::Capacitor { .. } => String::new(),
        };
        [regulator.id(), position.step.to_string(), ratio]
    });
    plain(["regulator", "step", "ratio"], rows, 1).to_string()
}

/// The loading of each rated conductor of each branch.
fn loadings<'a>(feeder: &'a Feeder, power_flow: &PowerFlow, flow: &Flow) -> Vec<(&'a str, f64)> {
    let mut loadings = Vec::new();
    for (branch, conductors) in feeder.rated_branches() {
        let (name, of_conductors) = (feeder.branch_name(branch), power_flow.loadings(flow, branch));
        loadings.extend(conductors.rated().map(|conductor| (name, of_conductors[conductor].norm())));
    }
    loadings
}

fn highest<T>(figures: impl IntoIterator<Item = (T, f64)>) -> Option<(T, f64)> {
    figures.into_iter().max_by(|a, b| a.1.total_cmp(&b.1))
}
