use mmgsim_microgrid::{Inputs, LocalProblem, Microgrid, Moment, Power, Series, Window};
use mmgsim_solver::{Bounds, relax};

use crate::{IDEAL_BATTERY, assert_near, microgrid};

const PV: &str = "[[pv]]\nname = 'roof'\nkw = 100\nkva = 100\n";

/// What the one device does at `volts` when exchange is worth `price`. The plan must foresee it.
fn respond(site: &Microgrid, volts: f64, price: f64) -> Power {
    let (series, v_pu) = (Series::new(), volts / 230.0);
    let window = Window { expected_voltage_pu: &[v_pu], hours_to_refill: 24.0, ..Window::new(&series, 1, 0.25, 1e3) };
    let mut problem = LocalProblem::new(site, &site.initial_states(), &window);
    let ([p_kw, q_kvar], voltage) = (problem.exchange[0], &mut problem.model.columns[problem.voltage[0]]);
    (voltage.lower, voltage.upper) = (100.0 * (v_pu - 1.0), 100.0 * (v_pu - 1.0));
    problem.model.columns[p_kw].cost -= price;
    let values = relax(&problem.model, &Bounds::default()).unwrap().values;
    let mut greedy = problem.set_points(&values).remove(0);
    greedy[0].power.p_kw = 1e3 * price;
    let moment = Moment { voltage_pu: Some(v_pu), ..Moment::new(Inputs { series: &series, step: 0 }, 0.25) };
    let power = site.simulate(&greedy, &moment, &site.initial_states())[0].power;
    assert_near(power.p_kw, values[p_kw], 0.01);
    assert!(power.q_kvar == 0.0 || (power.q_kvar - values[q_kvar]).abs() < 0.01);
    power
}

#[test]
fn volt_watt_follows_as_4777() {
    let site = microgrid(&format!("{}volt_watt = 'as4777'", PV.replace("kva = 100\n", "")));
    for (volts, p_kw) in [(240.0, 100.0), (250.0, 100.0), (257.5, 60.0), (265.0, 20.0), (270.0, 0.0)] {
        assert_near(respond(&site, volts, 1.0).p_kw, p_kw, 1e-6);
    }
    let site = microgrid(&format!("{IDEAL_BATTERY}volt_watt = 'as4777'"));
    for (volts, p_kw) in [(230.0, -100.0), (213.5, -50.0), (200.0, 0.0)] {
        assert_near(respond(&site, volts, -1.0).p_kw, p_kw, 1e-6);
    }
}

#[test]
fn volt_var_comes_before_active_power() {
    let site = microgrid(&format!("{PV}volt_var = [[1.0, 0], [1.1, -0.6]]"));
    for (volts, p_kw, q_kvar) in [(220.0, 100.0, 0.0), (241.5, 9100f64.sqrt(), -30.0), (260.0, 80.0, -60.0)] {
        let power = respond(&site, volts, 1.0);
        assert_near(power.p_kw, p_kw, 1e-3);
        assert_near(power.q_kvar, q_kvar, 1e-6);
    }
    assert_eq!(site.exact_voltages_pu(1.05), [1.0, 1.1]);
}

/// Each voltage lies half way along a slope of the published curve.
#[test]
fn each_preset_follows_its_grid_code() {
    for (preset, [watt_volts, p_kw], [low_volts, given_kvar], [high_volts, taken_kvar]) in [
        ("as4777-2015", [257.5, 60.0], [213.5, 15.0], [257.5, 15.0]),
        ("as4777-2020-a", [256.5, 60.0], [213.5, 22.0], [249.0, 30.0]),
        ("as4777-2020-b", [255.0, 60.0], [212.5, 15.0], [245.0, 20.0]),
        ("as4777-2020-c", [256.5, 60.0], [222.5, 22.0], [247.5, 30.0]),
        ("as4777-2020-nz", [246.0, 60.0], [213.5, 30.0], [239.5, 30.0]),
        ("ieee1547-2018-a", [1.08 * 230.0, 50.0], [0.95 * 230.0, 12.5], [1.05 * 230.0, 12.5]),
        ("ieee1547-2018-b", [1.08 * 230.0, 50.0], [0.95 * 230.0, 22.0], [1.05 * 230.0, 22.0]),
    ] {
        let site = microgrid(&format!("{}volt_watt = '{preset}'", PV.replace("kva = 100\n", "")));
        assert_near(respond(&site, watt_volts, 1.0).p_kw, p_kw, 1e-6);
        let site = microgrid(&format!("{PV}volt_var = '{preset}'"));
        assert_near(respond(&site, low_volts, 1.0).q_kvar, given_kvar, 1e-6);
        assert_near(respond(&site, high_volts, 1.0).q_kvar, -taken_kvar, 1e-6);
    }
}
