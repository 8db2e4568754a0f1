//! A candidate with its ranges worked out, and the microgrids that come of a size for each.

use mmgsim_microgrid::{Demand, Device, Inputs, Microgrid, Role, Sizable, Size};
use mmgsim_scenarios::Candidate;

use super::SizingError;
use super::year::Year;
use crate::economics::recovery_factor;
use crate::failures::Part;

/// Where `hours` starts at zero, no store is taken to empty faster than this.
const MIN_HOURS: f64 = 0.1;

pub(super) struct Choice<'a> {
    pub table: &'a Candidate,
    /// `MICROGRID.DEVICE`.
    pub name: String,
    pub site: usize,
    /// The device as the study writes it.
    pub device: &'a dyn Device,
    pub least: Size,
    pub most: Size,
    /// The range of a store's kWh over its kW.
    pub hours: Option<[f64; 2]>,
    /// Whether nothing at all is a choice beside the ranges, which takes a binary.
    pub is_optional: bool,
    /// The share of its capital that is due each year.
    pub recovery: f64,
    /// The first candidate that differs from it in name alone; often itself.
    pub first_twin: usize,
    /// For a battery: the load that it backs up, and the kWh of capacity that each hour of that takes.
    backup: Option<(f64, f64)>,
    written: Size,
}

impl<'a> Choice<'a> {
    pub(super) fn all(year: &Year<'a>) -> Result<Vec<Self>, SizingError> {
        let mut choices: Vec<Self> = Vec::new();
        for (index, table) in year.sizing.candidate.iter().enumerate() {
            let mut choice = Self::new(year, index, table)?;
            choice.first_twin = choices.iter().position(|other| other.is_twin(&choice, year)).unwrap_or(index);
            choices.push(choice);
        }
        if choices.is_empty() {
            let help = "add a [[sizing.candidate]] table; see docs/sizing.md";
            return Err(SizingError::input("sizing", "this study has nothing to size", help));
        }
        let needed: f64 = choices.iter().filter(|choice| !choice.is_optional).map(Self::min_capital).sum();
        if year.sizing.budget.is_some_and(|budget| budget < needed) {
            let message = format!("the least sizes cost {needed:.0}, which is over the budget");
            return Err(SizingError::input("sizing.budget", message, "raise it, or let the ranges start lower"));
        }
        Ok(choices)
    }

    fn new(year: &Year<'a>, index: usize, table: &'a Candidate) -> Result<Self, SizingError> {
        let found =
            year.microgrids().enumerate().filter(|(_, own)| own.name == table.microgrid).find_map(|(site, own)| {
                let device = own.device(&table.device)?;
                Some((site, own, device, device.capabilities().sizable.written()?))
            });
        let (site, microgrid, device, Size { kw, kwh }) = found.expect("the study's check found every candidate");
        let hours = table.hours.or((table.kwh.is_some() && table.kw.is_none()).then_some([kwh / kw; 2]));
        let open = |range: Option<[f64; 2]>, written: f64, other: Option<[f64; 2]>| {
            range.unwrap_or(if hours.is_some() && other.is_some() { [0.0, f64::INFINITY] } else { [written; 2] })
        };
        let ([min_kw, max_kw], [min_kwh, max_kwh]) = (open(table.kw, kw, table.kwh), open(table.kwh, kwh, table.kw));
        let (mut least, mut most) = (Size { kw: min_kw, kwh: min_kwh }, Size { kw: max_kw, kwh: max_kwh });
        let backup = if let Role::Storage(store, _) = device.role() {
            let load_kw = backup_load_kw(year, microgrid);
            Some((load_kw, load_kw / ((store.soc_max - store.soc_min) * store.discharge_efficiency)))
        } else {
            None
        };
        if let Some((hours, (load_kw, kwh_an_hour))) = table.backup_hours.zip(backup) {
            least = Size { kw: least.kw.max(load_kw), kwh: least.kwh.max(hours * kwh_an_hour) };
        }
        if let Some([shortest, longest]) = hours {
            least = Size { kw: least.kw.max(least.kwh / longest), kwh: least.kwh.max(least.kw * shortest) };
            let shortest = if shortest > 0.0 { shortest } else { MIN_HOURS.min(longest) };
            most = Size { kw: most.kw.min(most.kwh / shortest), kwh: most.kwh.min(most.kw * longest) };
        }
        if least.kw > most.kw * (1.0 + 1e-9) || least.kwh > most.kwh * (1.0 + 1e-9) {
            let message = format!(
                "this candidate needs at least {:.1} kW and {:.1} kWh, but may have at most {:.1} kW and {:.1} kWh",
                least.kw, least.kwh, most.kw, most.kwh
            );
            let help = "widen kw, kwh or hours, or lower backup_hours";
            return Err(SizingError::input(format!("sizing.candidate.{index}.device"), message, help));
        }
        Ok(Self {
            table,
            name: format!("{}.{}", table.microgrid, table.device),
            site,
            device,
            least: Size { kw: least.kw.min(most.kw), kwh: least.kwh.min(most.kwh) },
            most,
            hours,
            is_optional: table.backup_hours.is_none() && (table.cost > 0.0 || table.kw.or(table.kwh).is_none()),
            recovery: recovery_factor(year.rate(), table.life_years),
            first_twin: index,
            backup,
            written: Size { kw, kwh },
        })
    }

    fn is_twin(&self, other: &Self, year: &Year) -> bool {
        let unnamed = |choice: &Self| {
            let (name, whole) = (&choice.table.device, year.microgrids().nth(choice.site)?);
            let part = Part::Device(choice.site, name.clone());
            let is_special =
                whole.grid_forming.as_ref() == Some(name) || year.components.iter().any(|c| c.part == part);
            let is_unit = matches!(choice.device.capabilities().sizable, Sizable::Unit(_)) && choice.table.kw.is_none();
            let mut alone = whole.keeping(|device| device.name() == name);
            alone.change_devices(|device| device.rename(""));
            (is_unit && !is_special).then(|| (alone, Candidate { device: String::new(), ..choice.table.clone() }))
        };
        self.site == other.site && unnamed(self).is_some_and(|own| Some(own) == unnamed(other))
    }

    /// The place of the candidate `MICROGRID.DEVICE`.
    pub(super) fn find(choices: &[Self], name: &str) -> Result<usize, SizingError> {
        choices.iter().position(|choice| choice.name == name).ok_or_else(|| {
            let names: Vec<&str> = choices.iter().take(20).map(|choice| choice.name.as_str()).collect();
            let message = format!("there is no candidate \"{name}\" to sweep");
            SizingError::input("sizing", message, format!("choose from: {}", names.join(", ")))
        })
    }

    pub(super) fn capital(&self, size: Size) -> f64 {
        let Candidate { cost, cost_per_kw, cost_per_kwh, .. } = *self.table;
        cost * f64::from(size.is_built()) + cost_per_kw * size.kw + cost_per_kwh * size.kwh
    }

    /// Whether it can be built at part of its largest size.
    pub(super) fn is_fractional(&self) -> bool {
        self.least != self.most
    }

    /// What it costs to install at its least size.
    pub(super) fn min_capital(&self) -> f64 {
        self.capital(self.least).max(self.table.cost)
    }

    pub(super) fn upkeep(&self, size: Size) -> f64 {
        self.table.upkeep_per_kw * size.kw + self.table.upkeep_per_kwh * size.kwh
    }

    /// How long a full battery of this size carries its microgrid's load; zero if it lacks the power.
    pub(super) fn backup_hours(&self, size: Size) -> Option<f64> {
        let (load_kw, kwh_an_hour) = self.backup.filter(|backup| backup.0 > 0.0)?;
        Some(if size.kw >= load_kw * (1.0 - 1e-9) { size.kwh / kwh_an_hour } else { 0.0 })
    }

    /// Even steps through its range. A store keeps the ratio of `chosen`, as far as its ranges allow.
    pub(super) fn sweep(&self, chosen: Size, points: usize) -> Vec<Size> {
        let (least, most) = (self.least, self.most);
        let pattern = if chosen.kw * chosen.kwh > 0.0 { chosen } else { self.written };
        let hours = pattern.kwh / pattern.kw;
        let hours = self.hours.map_or(hours, |[shortest, longest]| hours.clamp(shortest, longest));
        let size = |point: usize| {
            let along = |from: f64, to: f64| from + (to - from) * point as f64 / (points - 1) as f64;
            let kwh = along(least.kwh, most.kwh);
            let kw =
                if least.kwh < most.kwh { (kwh / hours).clamp(least.kw, most.kw) } else { along(least.kw, most.kw) };
            Size { kw, kwh }
        };
        let nothing = self.is_optional.then(Size::default);
        let mut sizes: Vec<Size> = nothing.into_iter().chain((0..points).map(size)).collect();
        sizes.dedup();
        sizes
    }
}

/// The study's microgrids with a size for each candidate. If a grid-forming unit is not built, another takes over.
pub(super) fn build(year: &Year, choices: &[Choice], sizes: &[Size]) -> Vec<Microgrid> {
    let mut microgrids: Vec<Microgrid> = year.microgrids().cloned().collect();
    for (choice, &size) in choices.iter().zip(sizes) {
        microgrids[choice.site].retain_devices(|device| {
            let is_candidate = device.name() == choice.table.device;
            if is_candidate && size.is_built() {
                device.resize(size);
            }
            !is_candidate || size.is_built()
        });
    }
    for site in microgrids.iter_mut().filter(|site| site.grid_forming.is_some() && site.forming_unit().is_none()) {
        let former = site.grid_formers().next().map(str::to_owned);
        site.grid_forming = former;
    }
    microgrids
}

/// The microgrids with every candidate at its largest.
pub(super) fn largest(year: &Year, choices: &[Choice]) -> Vec<Microgrid> {
    build(year, choices, &choices.iter().map(|choice| choice.most).collect::<Vec<_>>())
}

/// The highest, over the steps of the day, of the mean load then. Where some load is critical, only that counts.
fn backup_load_kw(year: &Year, microgrid: &Microgrid) -> f64 {
    let loads: Vec<Demand> = microgrid.demands(false).collect();
    let has_critical = loads.iter().any(|load| load.critical_share > 0.0);
    let load_kw = |step: usize| -> f64 {
        let inputs = Inputs { series: &year.truth, step };
        loads.iter().map(|load| load.kw(inputs) * if has_critical { load.critical_share } else { 1.0 }).sum()
    };
    let sum_kw = |step: usize| (0..year.days).map(|day| load_kw(day * year.day_steps + step)).sum::<f64>();
    (0..year.day_steps).map(sum_kw).fold(0.0, f64::max) / year.days as f64
}
