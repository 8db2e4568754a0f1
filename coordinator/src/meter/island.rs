//! Balances a feeder that has lost its upstream grid, as governors and load-shedding relays would.
//!
//! The AC flow has the grid-forming unit as its slack. Whatever that slack would need is handed to one remedy after
//! another, until nothing is left. If something is, the feeder goes dead.

use mmgsim_network::Complex64;
use mmgsim_proto::v1;

use super::{Meter, Supply};
use crate::hub::Halt;
use crate::setting::Island;

/// A remedy is pursued down to this imbalance.
const AIM_KVA: f64 = 1e-4;
/// A smaller one calls for no further remedy.
const TOLERANCE_KVA: f64 = 0.02;
/// Losses change with every move, so each remedy is repeated.
const MAX_REPEATS: usize = 12;
/// A later remedy can overshoot what an earlier one must then take back.
const PASSES: usize = 3;

#[derive(Clone, Copy)]
enum Remedy {
    /// A microgrid moves its running sources and stores, and perhaps starts or trips units.
    Dispatch { member: usize, may_start: bool },
    /// The feeder's own load is shed, or brought back.
    FeederLoad,
    /// The microgrids that draw power each shed the same share of it.
    Importers,
    /// The forming microgrid sheds its own load to cover the feeder's idle losses.
    FormersLoad,
}

struct Balancing<'a, 'b> {
    meter: &'a mut Meter<'b>,
    island: &'a Island<'a>,
    members: &'a [usize],
    loads_kva: Vec<Complex64>,
    shed_share: f64,
}

impl Meter<'_> {
    /// Leaves in the requests of `members` what each must do, and sets the step's supply.
    pub(super) fn hold_island(&mut self, island: &Island, members: &[usize], shed_share: f64) -> Result<(), Halt> {
        self.ask(members, true)?;
        let former = island.data.former;
        let can_form = members.contains(&former) && !self.metered.readings[former].cannot_form_grid;
        let loads_kva = island.loads_kva(self.truth);
        let mut balancing = Balancing { meter: self, island, members, loads_kva, shed_share };
        if can_form && balancing.balance()? {
            self.metered.supply = Supply::Island { shed_share: balancing.shed_share };
            return Ok(());
        }
        self.metered.supply = Supply::Dead;
        for &member in members {
            self.change(member, |request| (request.supply, request.hold) = (v1::Supply::DeadFeeder.into(), None));
        }
        Ok(())
    }
}

impl Balancing<'_, '_> {
    /// What the slack lacks. Load that the lines cannot carry at all is shed first.
    fn shortfall_kva(&mut self) -> Option<Complex64> {
        loop {
            match self.island.flow(&self.loads_kva, self.shed_share, &self.meter.metered.pcc_kva()) {
                Ok(flow) => return Some(flow.import_kva()),
                Err(_) if self.shed_share >= 1.0 => return None,
                Err(_) => self.shed_share = (self.shed_share + 0.1).min(1.0),
            }
        }
    }

    fn balance(&mut self) -> Result<bool, Halt> {
        let former = self.island.data.former;
        let in_turn =
            || std::iter::once(former).chain(self.members.iter().copied().filter(move |&member| member != former));
        let dispatch = |may_start| in_turn().map(move |member| Remedy::Dispatch { member, may_start });
        let remedies: Vec<Remedy> = dispatch(false)
            .chain(dispatch(true))
            .chain([Remedy::FeederLoad, Remedy::Importers, Remedy::FormersLoad])
            .collect();
        let Some(mut shortfall_kva) = self.shortfall_kva() else { return Ok(false) };
        for &remedy in remedies.iter().cycle().take(PASSES * remedies.len()) {
            for _ in 0..MAX_REPEATS {
                self.apply(remedy, shortfall_kva)?;
                let Some(left_kva) = self.shortfall_kva() else { return Ok(false) };
                let change_kva = (std::mem::replace(&mut shortfall_kva, left_kva) - left_kva).norm();
                if change_kva.min(left_kva.norm()) <= AIM_KVA {
                    break;
                }
            }
            if shortfall_kva.norm() <= TOLERANCE_KVA {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn apply(&mut self, remedy: Remedy, shortfall_kva: Complex64) -> Result<(), Halt> {
        // The share of a demand whose loss would cover the shortfall, in both P and Q.
        let share_of = |demand_kva: Complex64| {
            let part = |short: f64, demand: f64| if demand > AIM_KVA { short / demand } else { f64::NEG_INFINITY };
            part(shortfall_kva.re, demand_kva.re).max(part(shortfall_kva.im, demand_kva.im)).clamp(-1.0, 1.0)
        };
        let is_short = shortfall_kva.re.max(shortfall_kva.im) > TOLERANCE_KVA / 2.0;
        match remedy {
            Remedy::Dispatch { member, may_start } => self.move_by(&[(member, shortfall_kva)], may_start, false),
            Remedy::FeederLoad => {
                self.shed_share =
                    (self.shed_share + share_of(-self.loads_kva.iter().sum::<Complex64>())).clamp(0.0, 1.0);
                Ok(())
            }
            Remedy::Importers if is_short => {
                let pcc_kva = self.meter.metered.pcc_kva();
                let drawn_kva =
                    |member: usize| Complex64::new((-pcc_kva[member].re).max(0.0), (-pcc_kva[member].im).max(0.0));
                let share = share_of(self.members.iter().map(|&member| drawn_kva(member)).sum()).max(0.0);
                let moves = self.members.iter().map(|&member| (member, drawn_kva(member) * share));
                self.move_by(&moves.filter(|(_, kva)| *kva != Complex64::ZERO).collect::<Vec<_>>(), true, true)
            }
            Remedy::FormersLoad if is_short => self.move_by(&[(self.island.data.former, shortfall_kva)], true, true),
            _ => Ok(()),
        }
    }

    /// Asks members to change their exchange. What one has once been allowed, it stays allowed.
    fn move_by(&mut self, moves: &[(usize, Complex64)], may_start: bool, may_shed: bool) -> Result<(), Halt> {
        for &(member, kva) in moves {
            let v1::Measurement { p_kw, q_kvar, .. } = self.meter.metered.readings[member];
            self.meter.change(member, |request| {
                let before = request.hold.unwrap_or_default();
                request.hold = Some(v1::Hold {
                    p_kw: p_kw + kva.re,
                    q_kvar: q_kvar + kva.im,
                    may_start: may_start || before.may_start,
                    may_shed: may_shed || before.may_shed,
                });
            });
        }
        self.meter.ask(&moves.iter().map(|(member, _)| *member).collect::<Vec<_>>(), true)
    }
}
