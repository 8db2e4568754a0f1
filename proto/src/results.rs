//! Statuses, totals and device detail on the wire.

use mmgsim_results::tables::{
    BatteryRow, DeviceRow, EventRow, ForecastRow, HeatRow, MicrogridOutageRow, SetPointRow, ShiftRow, StudyInputRow,
    SwitchRow,
};
use mmgsim_results::{Fixed, Ledger, PlanStatus, Rows, Totals};
use mmgsim_solver::Status;

use crate::{Invalid, v1};

impl From<Status> for v1::SolveStatus {
    fn from(status: Status) -> Self {
        match status {
            Status::Optimal => Self::Optimal,
            Status::WithinGap => Self::WithinGap,
            Status::OutOfEffort => Self::OutOfEffort,
            Status::OutOfTime => Self::OutOfTime,
        }
    }
}

impl From<v1::SolveStatus> for PlanStatus {
    fn from(status: v1::SolveStatus) -> Self {
        match status {
            v1::SolveStatus::Optimal => Self::Optimal,
            v1::SolveStatus::WithinGap => Self::WithinGap,
            v1::SolveStatus::OutOfEffort | v1::SolveStatus::Unspecified => Self::OutOfEffort,
            v1::SolveStatus::OutOfTime => Self::OutOfTime,
        }
    }
}

impl From<&Totals> for v1::Totals {
    fn from(totals: &Totals) -> Self {
        let &Totals { operating_cost, shed_kwh, curtailed_kwh, stored_change_kwh, forecast_mae_kw, .. } = totals;
        let ledger = totals.ledger.map(v1::Ledger::from);
        Self {
            operating_cost,
            shed_kwh,
            curtailed_kwh,
            stored_change_kwh,
            forecast_mae_kw,
            ledger,
            margin_shed_kwh: totals.margin_shed_kwh,
        }
    }
}

/// The two ledgers have the same fields.
macro_rules! convert_ledger {
    ($($sum:ident),*) => {
        impl From<Ledger> for v1::Ledger {
            fn from(ledger: Ledger) -> Self {
                Self { $($sum: ledger.$sum,)* own_bill: ledger.own_bill, battery_switches: ledger.battery_switches }
            }
        }

        impl v1::Ledger {
            fn read(self) -> Result<Ledger, Invalid> {
                Invalid::unless_numbers("the ledger", [$(self.$sum),*].into_iter().chain(self.own_bill))?;
                Ok(Ledger { $($sum: self.$sum,)* own_bill: self.own_bill, battery_switches: self.battery_switches })
            }
        }
    };
}

convert_ledger! {
    fuel_kwh, co2_kg, so2_kg, nox_kg, emission_cost, critical_shed_kwh, unserved_heat_kwh, stored_heat_change_kwh,
    missing_reserve_kwh, shifted_kwh
}

impl v1::Totals {
    /// The totals, checked.
    pub(crate) fn read(&self) -> Result<Totals, Invalid> {
        let sums = [self.operating_cost, self.shed_kwh, self.curtailed_kwh, self.stored_change_kwh];
        Invalid::unless_numbers("totals", sums.into_iter().chain(self.forecast_mae_kw).chain([self.margin_shed_kwh]))?;
        let mut totals = Totals::default();
        [totals.operating_cost, totals.shed_kwh, totals.curtailed_kwh, totals.stored_change_kwh] = sums;
        (totals.forecast_mae_kw, totals.margin_shed_kwh) = (self.forecast_mae_kw, self.margin_shed_kwh);
        totals.ledger = self.ledger.map(v1::Ledger::read).transpose()?;
        Ok(totals)
    }
}

impl v1::Detail {
    /// The detail of `steps` steps, or of none.
    pub(crate) fn read(self, steps: usize) -> Result<Vec<v1::StepDetail>, Invalid> {
        if !self.steps.is_empty() {
            Invalid::unless_length("the detail", self.steps.len(), steps)?;
        }
        for step in &self.steps {
            for device in &step.devices {
                let numbers = [device.p_kw, device.q_kvar, device.cost, device.shed_kw, device.curtailed_kw];
                let of_heat = [device.fuel_kw, device.unserved_heat_kw, device.vented_kw];
                let numbers = numbers
                    .into_iter()
                    .chain(device.energy_kwh)
                    .chain(of_heat)
                    .chain(device.heat_kw)
                    .chain(device.shifted_kw);
                Invalid::unless_numbers("a device's detail", numbers)?;
            }
            for one in &step.batteries {
                let numbers = [one.cycles, one.full_cycles, one.deepest].into_iter().chain(one.life_used);
                Invalid::unless_numbers("a battery's detail", numbers.chain(one.expected_life_years))?;
            }
            for one in &step.set_points {
                let asked = one.asked_kw.into_iter().chain(one.asked_kvar);
                Invalid::unless_numbers("a set-point's detail", asked.chain([one.p_kw, one.q_kvar]))?;
            }
            Invalid::unless_numbers("a forecast", step.forecasts.iter().flat_map(|one| [one.forecast, one.actual]))?;
        }
        Ok(self.steps)
    }
}

impl v1::StepDetail {
    /// Adds this step of a microgrid to the result tables.
    pub fn add_to(&self, rows: &mut Rows, time: &str, microgrid: &str) {
        for device in &self.devices {
            rows.push(DeviceRow {
                time: time.into(),
                microgrid: microgrid.into(),
                device: (&device.name).into(),
                p_kw: Fixed(device.p_kw),
                q_kvar: Fixed(device.q_kvar),
                on: device.on.map(u8::from),
                energy_kwh: device.energy_kwh.map(Fixed),
                kind: (&device.kind).into(),
                cost: Fixed(device.cost),
                shed_kw: Fixed(device.shed_kw),
                curtailed_kw: Fixed(device.curtailed_kw),
            });
            if let Some(shifted_kw) = device.shifted_kw.map(Fixed) {
                let (time, microgrid, device) = (time.into(), microgrid.into(), (&device.name).into());
                rows.push(ShiftRow { time, microgrid, device, shifted_kw });
            }
            if let Some(discharging) = device.switched_to_discharging.map(u8::from) {
                let (time, microgrid, device) = (time.into(), microgrid.into(), (&device.name).into());
                rows.push(SwitchRow { time, microgrid, device, discharging });
            }
            if let Some(heat_kw) = device.heat_kw {
                rows.push(HeatRow {
                    time: time.into(),
                    microgrid: microgrid.into(),
                    device: (&device.name).into(),
                    kind: (&device.kind).into(),
                    heat_kw: Fixed(heat_kw),
                    fuel_kw: Fixed(device.fuel_kw),
                    unserved_kw: Fixed(device.unserved_heat_kw),
                    vented_kw: Fixed(device.vented_kw),
                });
            }
        }
        for one in &self.set_points {
            rows.push(SetPointRow {
                time: time.into(),
                microgrid: microgrid.into(),
                device: (&one.device).into(),
                asked_kw: one.asked_kw.map(Fixed),
                p_kw: Fixed(one.p_kw),
                asked_kvar: one.asked_kvar.map(Fixed),
                q_kvar: Fixed(one.q_kvar),
                clipped: one.is_clipped.into(),
            });
        }
        for event in &self.events {
            rows.push(EventRow { time: time.into(), microgrid: microgrid.into(), event: event.into() });
        }
        for device in &self.outages {
            let shed_kw = Fixed(self.devices.iter().map(|device| device.shed_kw).sum());
            rows.push(MicrogridOutageRow {
                time: time.into(),
                microgrid: microgrid.into(),
                device: device.into(),
                shed_kw,
            });
        }
        for input in &self.inputs {
            let [kind, name, key, value] = [&input.kind, &input.name, &input.key, &input.value].map(Into::into);
            rows.push(StudyInputRow { time: time.into(), microgrid: microgrid.into(), kind, name, key, value });
        }
        for one in &self.batteries {
            rows.push(BatteryRow {
                time: time.into(),
                microgrid: microgrid.into(),
                device: (&one.name).into(),
                cycles: Fixed(one.cycles),
                full_cycles: Fixed(one.full_cycles),
                deepest: Fixed(one.deepest),
                life_used: one.life_used.map(Fixed),
                expected_life_years: one.expected_life_years.map(Fixed),
            });
        }
        for one in &self.forecasts {
            let (series, forecast, actual) = ((&one.series).into(), Fixed(one.forecast), Fixed(one.actual));
            rows.push(ForecastRow { time: time.into(), microgrid: microgrid.into(), series, forecast, actual });
        }
    }
}
