//! From `RegControl`, `CapControl` and protection to the feeder's regulators, in primary volts and amperes.

use std::collections::{HashMap, HashSet};

use mmgsim_input::Problems;

use super::{bus_name, node_numbers};
use crate::read::multiphase::transformer::winding_legs;
use crate::read::notes::Notes;
use crate::read::opendss::catalog::{Catalog, Entry};
use crate::read::opendss::objects::{Band, CapControl, CapMeasure, Capacitor, RegControl, Switchgear, Transformer};
use crate::read::opendss::refusal::{Refusal, Result, refuse};
use crate::read::opendss::script::Script;
use crate::{
    Bank, CapacitorControl, Device, ElementIndex, Feeder, Leg, Measure, NodeIndex, Pick, Protection, Regulator,
    Reverse, ReverseMode, Sensor, TapChanger, TapControl, TapSetting, Terminal,
};

/// A declared tap counts as on a step within this share of one.
const STEP_TOLERANCE: f64 = 1e-6;

/// A control that cannot be run leaves its device where it is, and rules out local regulation.
pub fn add(feeder: &mut Feeder, script: &Script, notes: &mut Notes) -> std::result::Result<(), Problems> {
    let lookup = Lookup::new(feeder, &script.catalog);
    let (mut regulators, mut protection, mut unsupported) = (Vec::new(), Vec::new(), Vec::new());
    let (mut controlled, mut ids) = (HashSet::new(), HashSet::new());
    for entry in script.catalog.entries.iter().filter(|entry| entry.common.is_enabled) {
        let (regulator, outcome) = if let Some(control) = entry.get::<RegControl>() {
            lookup.tap_changer(control).map_err(|refusal| entry.problem(refusal))?
        } else if let Some(control) = entry.get::<CapControl>() {
            lookup.switched_capacitor(control)
        } else {
            if let Some(gear) = entry.get::<Switchgear>().filter(|_| script.options.has_controls) {
                protection.extend(lookup.protection(entry, gear, notes));
            }
            continue;
        };
        let Some(mut regulator) = regulator else { continue };
        let winding = entry.get::<RegControl>().map(|control| control.tap_winding);
        let is_first = controlled.insert((regulator.id(), winding));
        if let Some(winding) = winding.filter(|_| !ids.insert(regulator.id())) {
            regulator.name += &format!(" winding {}", winding + 1);
        }
        let outcome = if is_first { outcome } else { refuse("another control moves the same device", "") };
        if let Err(refusal) = outcome {
            unsupported.push(format!("{}: {}", entry.label(), refusal.message));
        }
        if !script.options.has_controls {
            match &mut regulator.device {
                Device::Tap(changer) => changer.control = None,
                Device::Capacitor { control, .. } => *control = None,
            }
        }
        regulators.extend(is_first.then_some(regulator));
    }
    (feeder.regulators, feeder.protection) = (regulators, protection);
    feeder.unsupported_controls.extend(unsupported.into_iter().filter(|_| script.options.has_controls));
    Ok(())
}

/// None where no source reaches the device; and whether its control can be run.
type Found = (Option<Regulator>, Result<()>);

struct Lookup<'a> {
    feeder: &'a Feeder,
    catalog: &'a Catalog,
    elements: HashMap<&'a str, ElementIndex>,
    nodes: HashMap<(&'a str, u16), NodeIndex>,
}

impl<'a> Lookup<'a> {
    fn new(feeder: &'a Feeder, catalog: &'a Catalog) -> Self {
        let elements =
            feeder.elements.iter().zip(0..).map(|(element, place)| (element.name.as_str(), ElementIndex(place)));
        let key =
            |node: NodeIndex| Some(((feeder.buses[feeder.bus_of(node).0].id.as_str(), feeder.conductor(node)?), node));
        Self {
            feeder,
            catalog,
            elements: elements.collect(),
            nodes: (0..feeder.nodes.len()).map(NodeIndex).filter_map(key).collect(),
        }
    }

    /// The object at a place in the catalogue, if it is one of the feeder's elements.
    fn element(&self, place: Option<usize>) -> Option<(&'a Entry, ElementIndex)> {
        let entry = &self.catalog.entries[place?];
        Some((entry, *self.elements.get(entry.id().as_str())?))
    }

    fn terminal(&self, place: Option<usize>, terminal: usize) -> Option<Terminal> {
        let (_, element) = self.element(place)?;
        (terminal < self.feeder.elements[element.0].terminals()).then_some(Terminal::Element { element, terminal })
    }

    /// The energised nodes among the first `phases` that `bus` names, up to the first that is not.
    fn bus_nodes(&self, bus: &str, phases: usize) -> Result<Vec<Option<NodeIndex>>> {
        let numbers = node_numbers(bus, phases, phases)?.into_iter();
        let nodes: Vec<_> =
            numbers.map_while(|number| self.nodes.get(&(bus_name(bus), number)).copied()).map(Some).collect();
        if nodes.is_empty() {
            refuse(format!("no source reaches the bus {bus:.60} that it measures"), "")
        } else {
            Ok(nodes)
        }
    }

    fn tap_changer(&self, control: &RegControl) -> Result<Found> {
        let found = self.element(control.transformer);
        let Some((entry, element, transformer)) =
            found.and_then(|(entry, element)| Some((entry, element, entry.get::<Transformer>()?)))
        else {
            return Ok((None, Ok(())));
        };
        if control.winding.max(control.tap_winding) >= transformer.tappings.len() {
            return refuse(format!("{} has no such winding", entry.id()), "check `winding` and `tapwinding`");
        }
        let (tapping, tap) =
            (transformer.tappings[control.tap_winding], transformer.nameplate.windings[control.tap_winding].tap);
        let ([lowest, highest], step_ratio) = (tapping.limits, tapping.step_ratio());
        let (mut declared, mut range) = (0, [0; 2]);
        if step_ratio > 0.0 {
            let steps = |ratio: f64| ratio / step_ratio + STEP_TOLERANCE;
            declared = steps(tap - (lowest + highest) / 2.0).round() as i32;
            let [down, up] =
                [tap - lowest.max(step_ratio / 2.0), highest - tap].map(|room| steps(room).max(0.0) as i32);
            range = [declared.saturating_sub(down), declared.saturating_add(up)];
        }
        let moves = step_ratio > 0.0 && control.max_steps > 0;
        let outcome = moves.then(|| self.tap_control(control, element, transformer)).transpose();
        let changer = TapChanger {
            winding: Terminal::Element { element, terminal: control.tap_winding },
            neutral_ratio: tap - f64::from(declared) * step_ratio,
            step_ratio,
            control: outcome.clone().ok().flatten(),
        };
        let regulator = Regulator { name: entry.name.clone(), range, declared, device: Device::Tap(Box::new(changer)) };
        Ok((Some(regulator), outcome.map(drop)))
    }

    fn tap_control(
        &self,
        control: &RegControl,
        element: ElementIndex,
        transformer: &Transformer,
    ) -> Result<TapControl> {
        let legs = winding_legs(&self.feeder.elements[element.0], control.winding);
        let pick = match control.pick {
            Pick::Phase(phase) if phase >= legs.len() => Pick::Phase(0),
            pick => pick,
        };
        let local = Sensor { legs, pick };
        let (sensor, pt_ratio, first_house) = match &control.remote_bus {
            None => (local.clone(), control.pt_ratio, local),
            Some(bus) => {
                let phases = if transformer.nameplate.windings[control.winding].is_delta { 2 } else { 1 };
                let nodes = self.bus_nodes(bus, phases)?;
                let remote =
                    Sensor { legs: vec![Leg([nodes[0], nodes.get(1).copied().flatten()])], pick: Pick::Phase(0) };
                (remote, control.remote_pt_ratio, Sensor { pick: Pick::Phase(0), ..local })
            }
        };
        let direction = if control.winding == control.tap_winding { 1.0 } else { -1.0 };
        let step_v = 1000.0
            * transformer.nameplate.phase_kv(control.winding)
            * transformer.tappings[control.tap_winding].step_ratio();
        let [forward, reverse] = settings(control, pt_ratio)?;
        let mode = match (control.reverses_to_neutral, control.has_cogeneration) {
            (true, _) => ReverseMode::Neutral(control.tap_delay_s),
            (false, true) => ReverseMode::Cogeneration,
            (false, false) => ReverseMode::OtherSide,
        };
        let can_reverse = (control.is_reversible || control.has_cogeneration) && control.remote_bus.is_none();
        let reverse =
            Reverse { threshold_kw: control.reverse_kw, delay_s: control.reverse_delay_s, mode, setting: reverse };
        Ok(TapControl {
            sensor,
            terminal: Terminal::Element { element, terminal: control.winding },
            forward,
            volts_per_step: direction * step_v * pt_ratio / control.pt_ratio,
            max_steps: control.max_steps,
            delay_s: control.delay_s,
            is_inverse_time: control.is_inverse_time,
            first_house: (control.limit_v > 0.0).then_some((first_house, control.limit_v * control.pt_ratio)),
            reverse: can_reverse.then_some(reverse),
        })
    }

    fn switched_capacitor(&self, control: &CapControl) -> Found {
        let found = self.element(control.capacitor);
        let Some((entry, element, capacitor)) =
            found.and_then(|(entry, element)| Some((entry, element, entry.get::<Capacitor>()?)))
        else {
            return (None, Ok(()));
        };
        let outcome = self.capacitor_control(control, capacitor);
        let is_opened = entry.common.opened_terminals().next().is_some();
        let regulator = Regulator {
            name: entry.name.clone(),
            range: [0, capacitor.step_count() as i32],
            declared: if is_opened { 0 } else { capacitor.closed_steps() as i32 },
            device: Device::Capacitor { bank: Bank::Element(element), control: outcome.clone().ok() },
        };
        (Some(regulator), outcome.map(drop))
    }

    fn capacitor_control(&self, control: &CapControl, capacitor: &Capacitor) -> Result<CapacitorControl> {
        let refusal = || Refusal::new("it does not measure an energised line, transformer, reactor or capacitor", "");
        let terminal = || self.terminal(control.element, control.terminal).ok_or_else(refusal);
        let scaled = |ratio: f64| control.settings.map(|setting| setting * ratio);
        let (measure, [on, off]) = match control.measure {
            CapMeasure::Voltage => {
                (Measure::Volts(self.capacitor_sensor(control, capacitor, None)?), scaled(control.pt_ratio))
            }
            CapMeasure::Current => {
                let phases =
                    self.element(control.element).map_or(0, |(_, element)| self.feeder.elements[element.0].phases);
                (Measure::Amperes(terminal()?, within(control.current_pick, phases)?), scaled(control.ct_ratio))
            }
            CapMeasure::Kvar => (Measure::Kvar(terminal()?), control.settings),
            CapMeasure::Time => (Measure::Clock, control.settings),
            CapMeasure::PowerFactor => {
                let shares = [control.min_kvar_share, 0.5 / capacitor.step_count() as f64];
                let min_kvar = shares.map(|share| share * capacitor.total_kvar());
                (Measure::PowerFactor { terminal: terminal()?, min_kvar }, control.power_factors)
            }
            CapMeasure::Follow => return refuse("following a load shape is not supported", ""),
        };
        let mut voltage_override = None;
        if control.has_override && control.measure != CapMeasure::Voltage {
            let sensor = self.capacitor_sensor(control, capacitor, control.override_bus.as_deref())?;
            voltage_override = Some((sensor, control.override_band_v.map(|volts| volts * control.pt_ratio)));
        }
        Ok(CapacitorControl {
            measure,
            on,
            off,
            voltage_override,
            delays_s: control.delays_s,
            dead_time_s: control.dead_time_s,
        })
    }

    /// Voltages are to ground; but one phase of a capacitor in delta is measured to the next.
    fn capacitor_sensor(&self, control: &CapControl, capacitor: &Capacitor, bus: Option<&str>) -> Result<Sensor> {
        let nodes = match (bus, self.terminal(control.element, control.terminal)) {
            (None, Some(Terminal::Element { element, terminal })) => {
                let element = &self.feeder.elements[element.0];
                element.nodes[terminal * element.width..][..element.phases].to_vec()
            }
            _ => {
                let own_bus =
                    control.element.and_then(|place| self.catalog.entries[place].common.buses.get(control.terminal));
                self.bus_nodes(bus.or(own_bus.map(String::as_str)).unwrap_or_default(), 3)?
            }
        };
        let is_across = capacitor.hookup.is_delta && matches!(control.voltage_pick, Pick::Phase(_));
        let next =
            |phase: usize| nodes.get((phase + 1) % capacitor.hookup.phases).copied().flatten().filter(|_| is_across);
        let legs = (0..nodes.len()).map(|phase| Leg([nodes[phase], next(phase)])).collect();
        Ok(Sensor { legs, pick: within(control.voltage_pick, nodes.len())? })
    }

    fn protection(&self, entry: &Entry, gear: &Switchgear, notes: &mut Notes) -> Option<Protection> {
        if gear.is_other_kind {
            notes.add("taken not to trip, as only overcurrent is checked", entry.id());
            return None;
        }
        let terminal = self.terminal(gear.monitored.0, gear.monitored.1)?;
        (gear.pickup_a() != [None; 2]).then(|| Protection { label: entry.label(), terminal, pickup_a: gear.pickup_a() })
    }
}

fn within(pick: Pick, phases: usize) -> Result<Pick> {
    match pick {
        Pick::Phase(phase) if phase >= phases => refuse(format!("what it measures has no phase {}", phase + 1), ""),
        pick => Ok(pick),
    }
}

/// The forward and the reverse band. The forward one decides whether both compensate for the line, and how.
fn settings(control: &RegControl, pt_ratio: f64) -> Result<[TapSetting; 2]> {
    let Band { line_drop_v, magnitude_drop_v, .. } = control.bands[0];
    let compensates = control.remote_bus.is_none() && (line_drop_v != [0.0; 2] || magnitude_drop_v > 0.0);
    if compensates && control.ct_rating_a == 0.0 {
        return refuse("it compensates for a line, and its ctprim is 0", "");
    }
    let ohm_per_v = |is_used: bool| if compensates && is_used { pt_ratio / control.ct_rating_a } else { 0.0 };
    Ok(control.bands.map(|band| TapSetting {
        target_v: band.target_v * pt_ratio,
        band_v: band.width_v * pt_ratio,
        line_drop_ohm: band.line_drop_v.map(|volts| volts * ohm_per_v(magnitude_drop_v == 0.0)),
        magnitude_drop_ohm: band.magnitude_drop_v * ohm_per_v(magnitude_drop_v != 0.0),
    }))
}
