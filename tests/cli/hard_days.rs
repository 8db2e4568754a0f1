//! Seeded days on which negotiation is hard, with central control as the reference.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::{Scratch, number};

/// Twelve hours of the `winter` example, with large engines that cannot run low, and the given changes.
fn flags(random: &mut impl Rng, changes: &str) -> String {
    let mut flags = format!("--agents thread --set time.steps=12 --set time.start=2016-12-06T10:00:00 {changes}");
    for name in ["village", "campus"] {
        let max_kw = random.random_range(300..600);
        let (min_kw, start_cost) = (max_kw * random.random_range(40..70) / 100, random.random_range(10..80));
        for (key, value) in
            [("max_kw", max_kw), ("min_kw", min_kw), ("start_cost", start_cost), ("ramp_kw_per_hour", max_kw)]
        {
            flags += &format!(" --set microgrid.{name}.generator.0.{key}={value}");
        }
    }
    flags
}

/// Neither negotiation breaches the band more deeply than central control, or costs more than `dearer_share` above it.
fn assert_as_good_as_central(flags: &str, dearer_share: f64) {
    let scratch = Scratch::with_example("winter");
    let [central, admm, peer] = ["central", "admm", "peer"].map(|control| {
        let summary = scratch.run(control, &format!("--control {control} {flags}"));
        (number(&summary, "total_cost"), number(&summary, "voltage_violation_depth_pu"))
    });
    for (cost, depth_pu) in [admm, peer] {
        let is_as_good = cost <= central.0 * (1.0 + dearer_share) && depth_pu <= 1.02 * central.1 + 1e-4;
        assert!(is_as_good, "{flags}: {central:?}, {admm:?}, {peer:?}");
    }
}

#[test]
fn days_that_single_commitments_decide() {
    for (seed, terms) in [(1, "no_export=true"), (2, "demand_charge=15"), (3, "export=0.03")] {
        let changes = format!("--set feeder.load_profile=0 --set tariff.{terms}");
        assert_as_good_as_central(&flags(&mut ChaCha8Rng::seed_from_u64(seed), &changes), 0.003);
    }
}

#[test]
fn days_on_which_the_band_is_hard_or_impossible_to_keep() {
    for (seed, v_min_pu, dearer_share) in [(4, 0.96, 0.003), (5, 0.97, 0.02), (6, 0.99, 0.02)] {
        let changes = format!("--set feeder.v_min_pu={v_min_pu}");
        assert_as_good_as_central(&flags(&mut ChaCha8Rng::seed_from_u64(seed), &changes), dearer_share);
    }
}
