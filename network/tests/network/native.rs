use mmgsim_network::{BranchIndex, BusIndex};

use crate::support::{assert_near, assert_refused, in_crate, read, solve};

const HEAD: &str = "format = 1\nsource = [{ bus = 'grid', kv = 10 }]\n";

#[test]
fn a_transformer_at_rated_current_has_its_nameplate_losses() {
    let text = |load: &str| {
        format!(
            "{HEAD}transformer = [{{ from = 'grid', to = 'lv', kva = 400, from_kv = 10, to_kv = 0.4, shift_deg = 150, \
             impedance_percent = 4, load_loss_kw = 4.6, {load}"
        )
    };
    let (_, idle) = solve(&read("toml", text("no_load_loss_kw = 0.6, tap_percent = -2.5 }]")).unwrap());
    assert_near(idle.v_pu(BusIndex(1)), 1.0 / 0.975, 1e-4);
    assert_near(idle.phasor_pu(BusIndex(1)).arg().to_degrees(), -150.0, 0.01);
    assert_near(idle.losses_kw, 0.6 / 0.975_f64.powi(2), 1e-4);

    let feeder = read("toml", text("}]\nload = [{ bus = 'lv', kw = 320, power_factor = 0.8 }]")).unwrap();
    let (power_flow, flow) = solve(&feeder);
    let loading = power_flow.branch_flow(&flow, BranchIndex(0)).loading.unwrap();
    assert_near(loading, 1.0 / flow.v_pu(BusIndex(1)), 1e-9);
    assert_near(flow.losses_kw, 4.6 * loading.powi(2), 1e-8);
    assert_eq!(feeder.buses[1].base_kv, 0.4);
}

#[test]
fn a_cable_open_at_one_end_still_draws_its_charging() {
    let cable = "from = 'grid', to = 2, km = 2, r_ohm_per_km = 0.01, x_ohm_per_km = 0.01, c_nf_per_km = 250";
    let text = format!(
        "{HEAD}frequency_hz = 50\nswitch = [{{ from = 'grid', to = 2 }}]\nline = [{{ {cable}, rating_a = 100, open = 'to' }}]"
    );
    let (power_flow, flow) = solve(&read("toml", text).unwrap());
    // ωCV² = 314.16 × 500 nF × (10 kV)², which is 0.9069 A.
    assert_near(flow.import_kva.im, -15.708, 1e-3);
    let cable = power_flow.branch_flow(&flow, BranchIndex(0));
    assert_near(cable.loading.unwrap(), 0.009069, 1e-6);
    assert_eq!(cable.to_kva.norm(), 0.0);
}

#[test]
fn every_problem_is_listed_with_its_line() {
    let text = format!(
        "{HEAD}line = [
          {{ from = 'grid', to = 'mill', r_ohms = 1, x_ohm = 1 }},
          {{ from = 'mill', to = 'farm', km = 1, r_ohm = 1, x_ohm = 1 }},
          {{ from = 'farm', to = 'farm', r_ohm = 1, x_ohm = 1, c_nf = 5 }},
        ]
        load = [{{ bus = 'mil', kw = 5 }},
          {{ bus = 'farm', kw = 5, kvar = 1, power_factor = 0.9 }}]
        transformer = [{{ from = 'lv', to = 'farm', kva = 400, from_kv = 10, to_kv = 0.4, impedance_percent = 0.04, load_loss_kw = 4 }}]"
    );
    let expected = [
        (4, "did you mean `r_ohm`"),
        (5, "mixes totals"),
        (6, "at both ends"),
        (6, "frequency"),
        (8, "did you mean \"mill\""),
        (9, "set twice"),
        (10, "given 0.4 kV"),
        (10, "4, not 0.04"),
    ];
    assert_refused(read("toml", text), &expected);
}

#[test]
fn islands_and_zero_impedances_point_to_their_lines() {
    let text = format!(
        "{HEAD}line = [\n{{ from = 'grid', to = 1, r_ohm = 0, x_ohm = 0 }},\n{{ from = 2, to = 3, r_ohm = 1, x_ohm = 1 }}]"
    );
    assert_refused(read("toml", text), &[(4, "\"grid-1\" has zero impedance"), (5, "bus 2 is islanded")]);
    assert_refused(read("raw", ""), &[(0, "MATPOWER case (.m)")]);
}

#[test]
fn the_manuals_example_is_a_feeder() {
    let manual = std::fs::read_to_string(in_crate("../docs/feeders.md")).unwrap();
    let feeder = read("toml", manual.split("```").nth(1).unwrap().strip_prefix("toml").unwrap()).unwrap();
    let (_, flow) = solve(&feeder);
    assert_near(flow.import_kva.re - flow.losses_kw, 950.0, 1e-9);
}
