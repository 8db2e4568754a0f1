//! Seeded random microgrids with every device: plans are followed, and power, heat and stored energy balance.

use mmgsim_microgrid::{DeviceOutcome, Inputs, Microgrid, Moment, Outage, Policy, Series, Situation, Subject};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{assert_near, microgrid, trade_through};

const STEPS: usize = 5;

fn random_case(random: &mut ChaCha8Rng, planned: bool) -> (Microgrid, Series, Vec<f64>, Vec<Outage>) {
    let former = ["cells", "diesel"][random.random_range(0..2)];
    let mut text = String::new();
    // Each `a..b` becomes a random number in that range.
    for word in format!("grid_forming = '{former}'\n{SITE}").split_inclusive([' ', '\n']) {
        let range = word.trim().split_once("..").map(|(low, high)| low.parse().unwrap()..high.parse::<f64>().unwrap());
        text +=
            &range.map_or(word.into(), |range| format!("{}{}", random.random_range(range), &word[word.len() - 1..]));
    }
    let site = microgrid(&text);
    assert_eq!(site.validate(), []);
    let mut column = |low: f64| (0..STEPS).map(|_| random.random_range(low..1.0)).collect::<Vec<_>>();
    let (series, prices) = (["power", "heat", "sun"].map(|name| (name.to_owned(), column(0.2))).into(), column(-0.2));
    let subjects = [Subject::Connection, Subject::Device(random.random_range(0..site.devices().count()))];
    let outages = subjects.map(|subject| {
        let first = random.random_range(0..STEPS);
        Outage { subject, steps: first..first + 2, planned }
    });
    (site, series, prices, outages.into())
}

const SITE: &str = "
fuel = [{ name = 'gas', price = 0.02..0.1 }]
load = [{ name = 'shop', kw = 50..150 , profile = 'power', power_factor = 0.9..1 , critical_share = 0..0.5 , shiftable_share = 0..0.3 , shift_hours = 3 }]
heat_load = [{ name = 'rooms', kw = 50..200 , profile = 'heat' }]
pv = [{ name = 'roof', kw = 10..200 , profile = 'sun', kva = 150 }]
heat_pump = [{ name = 'pump', max_kw = 10..80 , cop = 2..4 , power_factor = 0.9 }]
boiler = [{ name = 'boiler', max_kw = 40..150 , fuel = 'gas', efficiency = 0.7..0.9 }]
heat_dump = [{ name = 'cooler', kw = 0..100 }]
[[chp]]
name = 'engine'
min_kw = 20
max_kw = 80
fuel = 'gas'
efficiency = [[20, 0.2..0.3 ], [50, 0.3..0.35 ], [80, 0.3..0.4 ]]
heat_efficiency = [[20, 0.5], [80, 0.4..0.5 ]]
stop_cost = 0..3
[[generator]]
name = 'diesel'
min_kw = 0..10
max_kw = 40..120
max_kvar = 40
cost_per_hour = 2
cost_per_kwh = 0.2..0.6
cost_per_kw2h = 0.001
ramp_up_kw_per_hour = 20..100
min_down_hours = 2
[[battery]]
name = 'cells'
kwh = 50..200
charge_kw = 60
discharge_kw = 60
kva = 70
charge_efficiency = 0.9
discharge_efficiency = 0.9
soc_min = 0.1
soc_max = 0.9
soc_initial = 0.1..0.9
loss_per_hour = 0.02
cycle_life = { a = 3000, b = 1..2 }
replacement_cost = 20000
[[heat_store]]
name = 'tank'
kwh = 50..200
charge_kw = 60
discharge_kw = 60
charge_efficiency = 0.9
discharge_efficiency = 0.9
soc_min = 0
soc_max = 1
soc_initial = 0..1
loss_per_hour = 0.02
";

fn assert_balanced(site: &Microgrid, steps: &[Vec<DeviceOutcome>], outages: &[Outage]) {
    let mut states = site.initial_states();
    for (step, outcomes) in steps.iter().enumerate() {
        let sum = |read: fn(&DeviceOutcome) -> f64| outcomes.iter().map(read).sum::<f64>();
        assert_near(sum(|outcome| outcome.heat_kw), 0.0, 1e-9);
        if outages[0].steps.contains(&step) {
            assert_near(sum(|outcome| outcome.power.p_kw), 0.0, 0.01);
            assert_near(sum(|outcome| outcome.power.q_kvar), 0.0, 0.01);
        }
        for ((role, outcome), state) in site.roles().zip(outcomes).zip(&mut states) {
            if role.store().is_some() {
                let given_kw = outcome.power.p_kw + outcome.heat_kw + outcome.vented_kw;
                let drained_kwh = if given_kw > 0.0 { given_kw / 0.9 } else { given_kw * 0.9 };
                assert_near(outcome.state.energy_kwh, 0.98 * state.energy_kwh - drained_kwh, 1e-9);
            }
            *state = outcome.state.clone();
        }
    }
}

#[test]
fn the_plant_follows_a_plan_that_knows_everything() {
    let mut random = ChaCha8Rng::seed_from_u64(81);
    for _ in 0..12 {
        let (site, series, prices, outages) = random_case(&mut random, true);
        let (steps, cost, planned_cost) = trade_through(&site, &series, &prices, site.initial_states(), &outages);
        assert_balanced(&site, &steps, &outages);
        // A plan's cost includes the penalty for any store that an outage leaves short, and for vented heat.
        let ends = steps[STEPS - 1].iter().zip(site.initial_states());
        let short_kwh: f64 = ends.map(|(end, start)| (start.energy_kwh - end.state.energy_kwh).max(0.0)).sum();
        let battery = &site.battery[0].store;
        let sunk = steps.iter().map(|outcomes| (0.1 * battery.kwh - outcomes[6].state.energy_kwh).max(0.0));
        let vented_kwh: f64 = steps.iter().flatten().map(|outcome| outcome.vented_kw).sum();
        assert_near(
            cost + 0.25 * vented_kwh + 0.9 * 10.0 * 0.9 * short_kwh + 1e3 * sunk.sum::<f64>(),
            planned_cost,
            0.05,
        );
    }
}

#[test]
fn everything_balances_through_surprises_under_a_plan_and_under_rules() {
    let mut random = ChaCha8Rng::seed_from_u64(82);
    for _ in 0..12 {
        let (site, series, prices, outages) = random_case(&mut random, false);
        assert_balanced(&site, &trade_through(&site, &series, &prices, site.initial_states(), &outages).0, &outages);
        let mut states = site.initial_states();
        let by_rule = |step: usize| {
            let situation = Situation::new(Policy::Tariff, prices[step], &prices, (STEPS - step - 1) as f64);
            let moment = Moment { outages: &outages, ..Moment::new(Inputs { series: &series, step }, 1.0) };
            let outcomes = site.follow_rules(situation, &moment, &states);
            states = outcomes.iter().map(|outcome| outcome.state.clone()).collect();
            outcomes
        };
        assert_balanced(&site, &(0..STEPS).map(by_rule).collect::<Vec<_>>(), &outages);
    }
}
