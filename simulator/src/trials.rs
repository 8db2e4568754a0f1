//! Asks the plants what they would do, wherever they are, until the feeder and they agree.

use mmgsim_microgrid::Subject;
use mmgsim_network::{Complex64, FlowError, PowerFlow};
use mmgsim_opf::{AcState, Conditions, Injections, Taps};

use crate::metering::Supply;
use crate::plant::{Coupling, Reading};

/// What a plant can be asked.
#[derive(Clone, Copy, Debug, Default)]
pub struct Abilities {
    /// It can try a step without living it. Otherwise its exchange is taken as it comes.
    pub takes_trials: bool,
    /// Its exchange depends on its voltage.
    pub responds_to_voltage: bool,
}

/// The microgrids' plants under their control, one for each of the feeder's PCCs.
pub trait Plants {
    /// Why a plant cannot be heard.
    type Error;

    /// What a plant can be asked.
    fn abilities(&self, plant: usize) -> Abilities;

    /// Whether every step is to be tried first, so that a feeder that collapses can go dead in place of an error.
    fn may_collapse(&self) -> bool {
        false
    }

    /// Has some plants live the step, or only try it. Returns a reading for each, in order.
    fn act(&mut self, plants: &[(usize, Coupling)], is_trial: bool) -> Result<Vec<Reading>, Self::Error>;
}

/// One step in the making.
pub(crate) struct Trials<'a, P> {
    pub feeder: &'a Conditions,
    /// Its network, with the regulators where they stand.
    pub power_flow: PowerFlow,
    /// What they do from there.
    pub taps: Taps,
    pub plants: &'a mut P,
    /// What each plant is asked next.
    pub couplings: Vec<Coupling>,
    /// What each last answered.
    pub readings: Vec<Reading>,
}

impl<P: Plants> Trials<'_, P> {
    pub(crate) fn ask(&mut self, plants: &[usize], is_trial: bool) -> Result<(), P::Error> {
        if !plants.is_empty() {
            let asked: Vec<_> = plants.iter().map(|&plant| (plant, self.couplings[plant])).collect();
            for (&plant, reading) in plants.iter().zip(self.plants.act(&asked, is_trial)?) {
                self.readings[plant] = reading;
            }
        }
        Ok(())
    }

    /// The AC solution with the upstream grid, at the last readings.
    pub(crate) fn flow(&self) -> Result<AcState, FlowError> {
        self.flow_with(&self.feeder.own_kva, self.taps)
    }

    /// As [`Self::flow`], with other injections of the feeder's own, or with the regulators acting otherwise.
    pub(crate) fn flow_with(&self, own_kva: &[Complex64], taps: Taps) -> Result<AcState, FlowError> {
        self.feeder.solve(&self.power_flow, taps, Injections::new(own_kva, &self.pcc_kva()), None)
    }

    /// Leaves each of `plants` on its own.
    pub(crate) fn go_dead(&mut self, plants: &[usize]) -> Supply {
        for &plant in plants {
            self.couplings[plant] = Coupling { lost: Some(Subject::Connection), ..Coupling::default() };
        }
        Supply::Dead
    }

    pub(crate) fn pcc_kva(&self) -> Vec<Complex64> {
        self.readings.iter().map(|reading| reading.exchange_kva).collect()
    }
}
