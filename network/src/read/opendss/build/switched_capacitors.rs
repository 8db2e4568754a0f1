//! From `CapControl` to a switched capacitor, in primary volts and amperes.

use super::lookup::{Found, Lookup, within};
use crate::read::opendss::objects::{CapControl, CapMeasure, Capacitor};
use crate::read::opendss::refusal::{Refusal, Result, refuse};
use crate::{Bank, CapacitorControl, Device, Leg, Measure, Pick, Regulator, Sensor, Terminal};

impl Lookup<'_> {
    pub fn switched_capacitor(&self, control: &CapControl) -> Found {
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
}
