//! Tap changers and switched capacitors.

use mmgsim_network::{BusIndex, Feeder, FlowError, Position, PowerFlow, read_feeder};

use crate::support::{assert_near, assert_refused, in_crate, read, solve};

const BAR: BusIndex = BusIndex(1);
const END: BusIndex = BusIndex(2);

fn text(changer: &str, rest: &str) -> String {
    format!(
        "format = 1\nsource = [{{ bus = 'grid', kv = 30 }}]\n{rest}\n\
         line = [{{ from = 'bar', to = 'end', r_ohm = 2, x_ohm = 4, rating_a = 200 }}]\n\
         [[transformer]]\nname = 'main'\nfrom = 'grid'\nto = 'bar'\nkva = 5000\nfrom_kv = 30\nto_kv = 10\n\
         impedance_percent = 6\nload_loss_kw = 30\ntap_changer = {{ steps = 8, step_percent = 1.25, {changer} }}"
    )
}

/// With a tap changer and a capacitor, both away from their first positions.
pub fn substation(rest: &str) -> Feeder {
    let capacitor = "capacitor = [{ bus = 'end', kvar = 900, steps = 3, closed_steps = 1 }]";
    read("toml", text("step = -2", &format!("{capacitor}\n{rest}"))).unwrap()
}

fn steps(power_flow: &PowerFlow) -> Vec<i32> {
    power_flow.positions().iter().map(|position| position.step).collect()
}

fn at(power_flow: &PowerFlow, steps: &[i32]) -> Result<PowerFlow, FlowError> {
    power_flow.at(&steps.iter().map(|step| Position { step: *step, is_reversed: false }).collect::<Vec<_>>())
}

#[test]
fn a_position_gives_the_flow_of_a_file_that_declares_it() {
    let load = "load = [{ bus = 'end', kw = 1500, kvar = 700 }]";
    let moved = at(&PowerFlow::new(&substation(load)).unwrap(), &[3, 2]).unwrap();
    let plain = text("", &format!("capacitor = [{{ bus = 'end', kvar = 600 }}]\n{load}"));
    let plain = read("toml", plain.replace("tap_changer = { steps = 8, step_percent = 1.25,  }", "tap_percent = 3.75"))
        .unwrap();
    let (flow, expected) = (moved.solve(&plain.injections_kva(), None, None).unwrap(), solve(&plain).1);
    assert!(plain.regulators.is_empty());
    assert_near(flow.v_pu(END), expected.v_pu(END), 1e-12);
    assert_near(flow.import_kva.im, expected.import_kva.im, 1e-8);
    assert_eq!(at(&moved, &[9, 0]).err().unwrap().to_string(), "transformer.main has no such position");
    assert!(at(&moved, &[0]).is_err());
}

/// With no load the bar is at 1 / (1 + 0.0125 n) with the taps on the primary, and at 1 + 0.0125 n on the secondary.
#[test]
fn a_tap_stops_in_its_band_or_at_the_end_of_its_range() {
    for (changer, step, v_pu) in [
        ("target_pu = 1.04, band_pu = 0.012", -3, 1.0 / 0.9625),
        ("target_pu = 1.05, band_pu = 0.012, side = 'to'", 4, 1.05),
        ("target_pu = 1.004, band_pu = 0.012", 0, 1.0),
        ("target_pu = 0.8, band_pu = 0.012", 8, 1.0 / 1.1),
    ] {
        let feeder = read("toml", text(changer, "")).unwrap();
        let settled = PowerFlow::new(&feeder).unwrap().settle(&feeder.snapshot(), None).unwrap();
        assert_eq!((steps(&settled.power_flow), settled.is_hunting), (vec![step], false));
        assert_near(settled.flow.v_pu(BAR), v_pu, 1e-12);
    }
}

#[test]
fn line_drop_compensation_keeps_the_far_end_in_the_band() {
    let changer = "target_pu = 1, band_pu = 0.016, line_drop_ohm = [2, 4]";
    let feeder = read("toml", text(changer, "load = [{ bus = 'end', kw = 1500, kvar = 700 }]")).unwrap();
    let settled = PowerFlow::new(&feeder).unwrap().settle(&feeder.snapshot(), None).unwrap();
    assert_near(settled.flow.v_pu(END), 1.0, 0.008);
    assert!(settled.flow.v_pu(BAR) > 1.04);
}

/// Each step up lowers the load's voltage, which adds a little to the losses, and so lowers the measured voltage too.
/// The control steps up as long as that is below its band, and down as long as it is above.
#[test]
fn a_regulator_that_is_fed_backwards_runs_to_the_end_of_its_range() {
    for (target_v, step) in [(125, 16), (110, -16)] {
        let script = format!(
            "new circuit.c basekv=12.47 bus1=grid\n\
             new line.before bus1=grid bus2=near r1=1 x1=1 r0=1 x0=1 c1=0 c0=0 length=1\n\
             new transformer.reg buses=[far near] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1\n\
             new regcontrol.reg transformer=reg winding=2 vreg={target_v} band=2 ptratio=60\n\
             new line.after bus1=far bus2=end r1=3 x1=3 r0=3 x0=3 c1=0 c0=0 length=1\n\
             new load.end bus1=end kv=12.47 kw=1000 kvar=300 vminpu=0.7 vmaxpu=1.3\n\
             set voltagebases=[12.47]\ncalcvoltagebases\n"
        );
        let feeder = read("dss", script).unwrap();
        let (power_flow, snapshot) = (PowerFlow::new(&feeder).unwrap(), feeder.snapshot());
        for settled in [power_flow.settle(&snapshot, None), power_flow.regulate(&snapshot, None)].map(Result::unwrap) {
            assert_eq!((settled.power_flow.steps(), settled.is_hunting), (&[f64::from(step)][..], false));
        }
    }
}

/// Each 300 kvar adds about 0.3 MVA × (4 + 1.2) ohm / (10 kV)² = 0.016 pu.
#[test]
fn a_capacitor_closes_steps_until_its_band_and_hunts_in_one_narrower_than_a_step() {
    for (band, steps_closed) in [("on_pu = 1.02, off_pu = 1.06", Some(2)), ("on_pu = 1.02, off_pu = 1.025", None)] {
        let capacitor = format!("capacitor = [{{ bus = 'end', kvar = 900, steps = 3, closed_steps = 0, {band} }}]");
        let feeder = read("toml", text("", &capacitor)).unwrap();
        let settled = PowerFlow::new(&feeder).unwrap().settle(&feeder.snapshot(), None).unwrap();
        assert_eq!((!settled.is_hunting).then(|| steps(&settled.power_flow)[1]), steps_closed);
    }
}

#[test]
fn a_generator_that_cannot_hold_its_voltage_gives_its_limit() {
    let generator = |keys: &str| solve(&substation(&format!("generator = [{{ bus = 'end', kw = 100, {keys} }}]"))).1;
    assert_near(generator("v_pu = 1.06, kvar_limits = [-900, 900]").v_pu(END), 1.06, 1e-9);
    assert_near(generator("v_pu = 1.06, kvar_limits = [-50, 80]").v_pu(END), generator("kvar = 80").v_pu(END), 1e-9);
    assert_near(generator("v_pu = 0.9, kvar_limits = [-50, 80]").v_pu(END), generator("kvar = -50").v_pu(END), 1e-9);
}

#[test]
fn settings_that_cannot_work_are_refused() {
    assert_refused(read("toml", text("step = 9", "")), &[(14, "outside its range")]);
    assert_refused(read("toml", text("target_pu = 1", "")), &[(14, "band is incomplete")]);
    let capacitor = |keys: &str| read("toml", text("", &format!("capacitor = [{{ bus = 'end', kvar = 9, {keys} }}]")));
    assert_refused(capacitor("on_pu = 1.05, off_pu = 1"), &[(3, "`on_pu` below `off_pu`")]);
    assert_refused(capacitor("steps = 2, closed_steps = 3"), &[(3, "more steps closed")]);
}

/// Controls pass through rough flows with no totals. Neither may show in the flow where they come to rest.
#[test]
fn a_settled_flow_is_as_exact_as_one_solved_at_its_positions() {
    let feeder = read_feeder(&in_crate("../scenarios/examples/feeders/ieee-13.toml")).unwrap();
    let declared = PowerFlow::new(&feeder).unwrap();
    let mut snapshot = feeder.snapshot();
    snapshot.loads_kva.iter_mut().for_each(|kva| *kva *= 0.5);
    let moved = declared.settle(&snapshot, None).unwrap();
    assert_ne!(moved.power_flow.positions(), declared.positions());
    let others = [declared.regulate(&snapshot, None), moved.power_flow.settle(&snapshot, None)];
    for settled in others.map(Result::unwrap).into_iter().chain([moved]) {
        let at_positions = declared.at_steps(settled.power_flow.steps()).unwrap();
        let expected = at_positions.solve_snapshot(&snapshot, None).unwrap();
        for flow in [&settled.flow, &settled.power_flow.solve_snapshot(&snapshot, None).unwrap()] {
            assert_near((flow.import_kva - expected.import_kva).norm(), 0.0, 1e-6);
            for bus in (0..feeder.buses.len()).map(BusIndex) {
                assert_near(flow.v_pu(bus), expected.v_pu(bus), 2e-10);
            }
        }
    }
}
