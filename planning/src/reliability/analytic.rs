//! LOLP, LOLE and EENS from capacity outage tables, step by step.
//!
//! A microgrid loses load by itself when its connection cannot carry what it lacks. Without the grid, the microgrids
//! also lose load together when what they can send does not cover what they draw.

use rayon::prelude::*;

use super::site::Site;
use super::{Distribution, Indices, LOST_KW, System};
use crate::YEAR_HOURS;

pub(super) fn firm_outage(system: &System, sites: &[Site]) -> Distribution {
    let units = sites.iter().flat_map(|site| &site.firm);
    Distribution::of_outage(units.map(|&(kw, component)| (kw, system.unavailability(component))))
}

pub(super) fn indices(system: &System) -> Indices {
    let firm: Vec<_> = system.sites.chunks(1).map(|site| firm_outage(system, site)).collect();
    let steps: Vec<_> = (0..system.stretch.steps).into_par_iter().map(|step| at_step(system, &firm, step)).collect();
    let mean = |read: fn(&Loss) -> f64| steps.iter().map(read).sum::<f64>() / steps.len() as f64;
    let lolp = mean(|loss| loss.probability);
    Indices {
        lolp,
        lole_hours: lolp * YEAR_HOURS,
        eens_kwh: mean(|loss| loss.expected_kw) * YEAR_HOURS,
        is_exact: steps.iter().all(|loss| loss.is_exact),
    }
}

struct Loss {
    probability: f64,
    expected_kw: f64,
    is_exact: bool,
}

fn at_step(system: &System, firm: &[Distribution], step: usize) -> Loss {
    let grid_down = if system.has_grid { system.unavailability(system.grid()) } else { 1.0 };
    let mut own = Loss { probability: 0.0, expected_kw: 0.0, is_exact: true };
    // What the microgrids can send in all: in every state, and in those where none loses load by itself.
    let [mut pool, mut sound_pool] = [Distribution::zero(), Distribution::zero()];
    for (site, firm) in system.sites.iter().zip(firm) {
        let varying = site.varying.iter().map(|(kw, component)| (kw[step], system.unavailability(*component)));
        let outage = firm.plus(&Distribution::of_outage(varying));
        let (full_kw, open) =
            (site.supply_kw(step, |_| false) - site.load_kw[step], system.unavailability(site.connection));
        let (mut sent, mut sound_sent, mut losing) = (Vec::new(), Vec::new(), 0.0);
        for ([min_kw, max_kw], of_connection) in [(site.exchange_kw[step], 1.0 - open), ([0.0; 2], open)] {
            for &(outage_kw, of_outage) in &outage.states {
                let (surplus_kw, probability) = (full_kw - outage_kw, of_outage * of_connection);
                let state = (surplus_kw.clamp(min_kw, max_kw), probability);
                sent.push(state);
                if min_kw - surplus_kw > LOST_KW {
                    losing += probability;
                    own.expected_kw += probability * (min_kw - surplus_kw);
                } else {
                    sound_sent.push(state);
                }
            }
        }
        own.probability += (1.0 - own.probability) * losing;
        own.is_exact &= outage.is_exact;
        if grid_down > 0.0 {
            pool = pool.plus(&Distribution::new(sent, true));
            sound_pool = sound_pool.plus(&Distribution::new(sound_sent, true));
        }
    }
    Loss {
        probability: own.probability + grid_down * sound_pool.expect(|kw| f64::from(-kw > LOST_KW)),
        expected_kw: own.expected_kw + grid_down * pool.expect(|kw| (-kw).max(0.0)),
        is_exact: own.is_exact && pool.is_exact && sound_pool.is_exact,
    }
}
