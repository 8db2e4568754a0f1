//! The feeder's side of one plan, from the study and the outlooks.

use std::sync::Arc;

use mmgsim_microgrid::Inputs;
use mmgsim_network::Complex64;
use mmgsim_opf::{Conditions, ForecastUncertainty, Horizon, Island, PlannedStep, Price, Surplus};
use mmgsim_scenarios::Outlook;

use crate::planner::{Planner, Prepared, complex};

impl Planner<'_> {
    /// For each step of a plan, how many times their surplus of sun and wind the microgrids may let pass.
    pub(crate) fn room(&self, own: &Outlook, prepared: &[Option<Prepared>], plan: &[PlannedStep]) -> Vec<f64> {
        if prepared.iter().flatten().all(|prepared| prepared.surplus_kw.is_empty()) {
            return Vec::new();
        }
        let room = |(step, (conditions, planned)): (usize, (&Conditions, &PlannedStep))| {
            let of_pcc = |prepared: &Option<Prepared>| {
                prepared.as_ref().and_then(|prepared| prepared.surplus_kw.get(step).copied())
            };
            let pcc_kw = prepared.iter().map(of_pcc).map(Option::unwrap_or_default).collect();
            conditions.headroom(&planned.pcc_kva(), None, &Surplus { pcc_kw, source_pu: 0.0 })
        };
        self.horizon(own, prepared).steps.iter().zip(plan).enumerate().map(room).collect()
    }

    pub(crate) fn horizon(&self, own: &Outlook, prepared: &[Option<Prepared>]) -> Horizon {
        let (part, grid) = (self.setting.part, &self.fleet.grid);
        let pcc_patterns: Vec<Arc<[_]>> = grid.pccs.iter().map(|&bus| Arc::from([(bus, Complex64::ONE)])).collect();
        let conditions = |(step, of_feeder): (usize, Vec<ForecastUncertainty>)| {
            let of_pccs = prepared.iter().zip(&pcc_patterns).filter_map(|(prepared, pattern)| {
                let errors = prepared
                    .as_ref()
                    .map(|prepared| &prepared.errors)
                    .filter(|errors| errors.iter().any(Option::is_some))?;
                let [down, up] = errors
                    .each_ref()
                    .map(|errors| errors.as_ref().map_or(Complex64::ZERO, |errors| complex(errors[step])));
                Some(ForecastUncertainty { pattern: pattern.clone(), extremes: [-down, up] })
            });
            let (inputs, at) = (Inputs { series: &own.values, step }, self.window.first_step + step as u32);
            let import = self.window.import_prices[step] + part.data.emission_price;
            let price = Price { import, export: self.window.export_prices[step] };
            let is_lost = self.window.loses_grid_in(step);
            match self.setting.island_at(at as usize).zip(self.fleet.island_grid.clone()).filter(|_| is_lost) {
                Some((island, grid)) => Conditions {
                    network: grid,
                    own_kva: island.loads_kva(inputs),
                    price,
                    uncertainties: of_feeder.into_iter().chain(of_pccs).collect(),
                    source_errors_pu: [0.0; 2],
                    island: Some(Island { shed_cost: island.data.shed_cost }),
                },
                None => Conditions {
                    network: grid.clone(),
                    own_kva: part.data.own_units.injections_kva(grid.feeder.buses.len(), inputs),
                    price,
                    uncertainties: of_feeder.into_iter().chain(of_pccs).collect(),
                    source_errors_pu: [0.0; 2],
                    island: None,
                },
            }
        };
        Horizon {
            steps: part
                .data
                .own_units
                .uncertainties(own, self.steps().len())
                .into_iter()
                .enumerate()
                .map(conditions)
                .collect(),
            firm_steps: self.window.firm_steps as usize,
            step_hours: part.grid.step_hours(),
            pcc_sizes_kw: self.fleet.abilities.iter().map(|ready| ready.size_kw).collect(),
            shaping: self.setting.peak_tariff.ahead(self.state.peaks, self.steps()),
            limit_penalty: self.setting.begin.limit_penalty,
        }
    }
}
