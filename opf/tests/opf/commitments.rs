//! Negotiated commitments against an enumeration, where the bill's kink decides them.

use mmgsim_opf::admm::{Convergence, Ending};
use mmgsim_opf::{Horizon, NetworkModel, PccModel, Price};
use mmgsim_solver::Model;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::cases::{chain, horizon, network};
use crate::{admm, peers};

const STEPS: usize = 3;
const SITES: usize = 3;
/// Of the cost of importing every load, which the cost itself can be far below.
const WITHIN_SHARE: f64 = 2e-3;

/// A load, and an engine that is off or at one output.
struct Site {
    loads_kw: [f64; STEPS],
    engine_kw: f64,
    engine_cost: f64,
}

impl Site {
    fn draw(random: &mut ChaCha8Rng) -> Self {
        let engine_kw = random.random_range(400.0..1400.0);
        let loads_kw = [(); STEPS].map(|()| random.random_range(100.0..700.0));
        Self { loads_kw, engine_kw, engine_cost: engine_kw * random.random_range(0.12..0.28) }
    }

    fn model(&self) -> PccModel {
        let (mut model, mut exchange) = (Model::default(), Vec::new());
        for load_kw in self.loads_kw {
            let (on, p_kw) = (
                model.add_column(0.0, 1.0, self.engine_cost),
                model.add_column(-load_kw, self.engine_kw - load_kw, 0.0),
            );
            model.columns[on].binary = true;
            model.add_row(load_kw, vec![(on, self.engine_kw), (p_kw, -1.0)], load_kw);
            exchange.push([p_kw, model.add_column(0.0, 0.0, 0.0)]);
        }
        PccModel { model, exchange, ..PccModel::default() }
    }
}

fn step_cost(sites: &[Site], price: Price, step: usize, is_on: impl Fn(usize) -> bool) -> f64 {
    let running = || sites.iter().enumerate().filter(|(index, _)| is_on(*index)).map(|(_, site)| site);
    let load_kw: f64 = sites.iter().map(|site| site.loads_kw[step]).sum();
    price.bill(load_kw - running().map(|site| site.engine_kw).sum::<f64>())
        + running().map(|site| site.engine_cost).sum::<f64>()
}

/// What the schedules that `negotiate` ends on cost above the optimum, as a share of the cost of importing all.
/// No gap may be narrower than the truth, and no site may be able to do better by itself.
fn excesses(
    price: Price,
    negotiate: impl Fn(&[PccModel], &(dyn Fn(NetworkModel) -> Horizon + Sync)) -> (Vec<Vec<f64>>, Ending),
) -> Vec<f64> {
    let priced = |network| {
        let mut horizon = horizon(network, STEPS);
        horizon.steps.iter_mut().for_each(|step| step.price = price);
        horizon
    };
    let excess = |seed: u64| {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let sites = [(); SITES].map(|()| Site::draw(&mut random));
        let best_of = |step| {
            (0..1 << SITES)
                .map(|on| step_cost(&sites, price, step, |site| on >> site & 1 == 1))
                .fold(f64::INFINITY, f64::min)
        };
        let optimum: f64 = (0..STEPS).map(best_of).sum();
        let (solutions, ending) = negotiate(&sites.each_ref().map(Site::model), &priced);
        let cost: f64 =
            (0..STEPS).map(|step| step_cost(&sites, price, step, |site| solutions[site][3 * step] > 0.5)).sum();
        let imported: f64 = (0..STEPS).map(|step| step_cost(&sites, price, step, |_| false)).sum();
        assert_eq!(ending.convergence, Convergence::Agreed, "seed {seed}");
        for (step, changed) in (0..STEPS).flat_map(|step| (0..SITES).map(move |site| (step, site))) {
            let cost_with = |changed| {
                step_cost(&sites, price, step, |site| (solutions[site][3 * step] > 0.5) != (Some(site) == changed))
            };
            assert!(cost_with(None) - cost_with(Some(changed)) <= WITHIN_SHARE * imported, "seed {seed}");
        }
        assert!(
            cost - optimum <= ending.gap.unwrap() * cost.abs() + WITHIN_SHARE * imported,
            "seed {seed}: {ending:?}"
        );
        (cost - optimum) / imported
    };
    (0..8).map(excess).collect()
}

fn by_admm(pccs: &[PccModel], horizon: &(dyn Fn(NetworkModel) -> Horizon + Sync)) -> (Vec<Vec<f64>>, Ending) {
    let (outcome, solutions) = admm::negotiate(&horizon(network(chain(&[1e-5; SITES]))), pccs, &[], 500);
    (solutions, outcome.ending)
}

fn among_peers(pccs: &[PccModel], horizon: &(dyn Fn(NetworkModel) -> Horizon + Sync)) -> (Vec<Vec<f64>>, Ending) {
    let agreements = peers::negotiate(&chain(&[1e-5; SITES]), pccs, horizon, 150);
    let ending = agreements[0].ending;
    (agreements.into_iter().map(|agreement| agreement.values).collect(), ending)
}

#[test]
fn negotiations_nearly_always_find_the_best_commitments() {
    let price = Price { import: 0.3, export: 0.03 };
    for found in [excesses(price, by_admm), excesses(price, among_peers)] {
        // Two engines that would have to swap are beyond a search that changes one site at a time.
        let misses = found.iter().filter(|&&excess| excess > WITHIN_SHARE).count();
        assert!(misses <= 1, "{found:?}");
    }
}

/// Engines that pay only if all start together can be missed, but the gap must then cover that.
#[test]
fn where_export_pays_more_no_site_can_gain_by_itself_and_the_gap_is_true() {
    let price = Price { import: 0.15, export: 0.25 };
    for found in [excesses(price, by_admm), excesses(price, among_peers)] {
        assert!(found.iter().all(|&excess| excess >= -1e-9), "better than the enumeration: {found:?}");
    }
}
