//! A microgrid as adequacy sees it: a load, capacities, batteries and a connection.

use mmgsim_microgrid::{Battery, Device, Inputs, Kind, Microgrid};
use mmgsim_scenarios::{Observer, Study};

use crate::failures::{Component, Part};

/// Each `Option<usize>` is the component whose failure takes the thing away.
pub(crate) struct Site {
    pub name: String,
    pub load_kw: Vec<f64>,
    /// Generators and CHP units, by their ratings.
    pub firm: Vec<(f64, Option<usize>)>,
    /// PV and wind, by what is available at each step.
    pub varying: Vec<(Vec<f64>, Option<usize>)>,
    pub batteries: Vec<(Battery, Option<usize>)>,
    pub connection: Option<usize>,
    /// The least and the most that it may send to the feeder.
    pub exchange_kw: [f64; 2],
}

impl Site {
    /// The study's microgrids, with the devices of `microgrids`.
    pub(crate) fn all<'a>(
        study: &Study,
        microgrids: impl IntoIterator<Item = &'a Microgrid>,
        components: &[Component],
    ) -> Vec<Self> {
        let site = |(index, microgrid): (usize, &Microgrid)| {
            let (observer, steps) = (Observer::perfect(&study.agents[index].data), study.coordinator.grid.steps());
            let find = |part: Part| components.iter().position(|component| component.part == part);
            let failing = |device: &dyn Device| find(Part::Device(index, device.name().into()));
            let of = |kinds: [Kind; 2]| {
                microgrid.devices().filter(move |(kind, _)| kinds.contains(kind)).map(|(_, device)| device)
            };
            let inputs = || (0..steps).map(|step| Inputs { series: observer.truth(), step });
            let load_kw = |inputs| -microgrid.load.iter().map(|load| load.natural_power(inputs).p_kw).sum::<f64>();
            let available_kw = |device: &dyn Device| inputs().map(|inputs| device.natural_power(inputs).p_kw).collect();
            Self {
                name: microgrid.name.clone(),
                load_kw: inputs().map(load_kw).collect(),
                firm: of([Kind::Generator, Kind::Chp]).map(|unit| (unit.size_kw(), failing(unit))).collect(),
                varying: of([Kind::Pv, Kind::Wind]).map(|unit| (available_kw(unit), failing(unit))).collect(),
                batteries: microgrid.battery.iter().map(|battery| (battery.clone(), failing(battery))).collect(),
                connection: find(Part::Connection(index)),
                exchange_kw: [
                    -microgrid.import_limit_kw.unwrap_or(f64::INFINITY),
                    microgrid.max_export_kw().unwrap_or(f64::INFINITY),
                ],
            }
        };
        microgrids.into_iter().enumerate().map(site).collect()
    }

    pub(crate) fn firm_kw(&self) -> f64 {
        self.firm.iter().map(|unit| unit.0).sum()
    }

    /// What its sources could give with the weather of a step, while some components are down.
    pub(crate) fn supply_kw(&self, step: usize, is_down: impl Fn(usize) -> bool) -> f64 {
        let varying = self.varying.iter().map(|(kw, component)| (kw[step], *component));
        let sources = self.firm.iter().copied().chain(varying);
        sources.filter(|(_, component)| !component.is_some_and(&is_down)).map(|(kw, _)| kw).sum()
    }

    /// The least and the most that it can send to the feeder, while some components are down.
    pub(crate) fn reach_kw(&self, is_down: impl Fn(usize) -> bool) -> [f64; 2] {
        if self.connection.is_some_and(is_down) { [0.0; 2] } else { self.exchange_kw }
    }
}
