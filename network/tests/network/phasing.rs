//! Which voltages the band applies to, and where an injection goes.

use mmgsim_network::{Complex64, Feeder, Leg, NoSuchPhase, Phasing, PowerFlow, Quantity, Unit};

use crate::support::{assert_near, baran_wu, ieee_13, node, opendss, read, solve};

fn phasing(feeder: &Feeder) -> Phasing {
    Phasing::new(feeder, &PowerFlow::new(feeder).unwrap()).unwrap()
}

#[test]
fn a_gauge_reads_to_ground_to_the_neutral_or_between_phases() {
    for (feeder, bus, names) in [
        (ieee_13(), "684", &["684.1", "684.3"][..]),
        (opendss("four-wire"), "corner", &["corner.1-4", "corner.2-4", "corner.3-4"]),
        (opendss("four-wire"), "cottage", &["cottage.2-4"]),
        (opendss("three-wire"), "tail", &["tail.1-2", "tail.2-3", "tail.3-1"]),
        (opendss("three-wire"), "barn", &["barn.1", "barn.2", "barn.3"]),
        (opendss("suburb"), "house", &["house.1", "house.2"]),
        // Only its first phase is fed. The others have a voltage by induction.
        (opendss("script"), "beyond", &["beyond.1"]),
        (baran_wu(33), "7", &["7"]),
    ] {
        let (power_flow, flow) = solve(&feeder);
        let gauges = phasing(&feeder).gauges(feeder.find_bus(bus).unwrap());
        assert_eq!(gauges.iter().map(|(name, _)| name).collect::<Vec<_>>(), names);
        gauges.iter().for_each(|(_, gauge)| assert_near(power_flow.value(&flow, Quantity::Gauge(*gauge)), 1.0, 0.15));
    }
}

#[test]
fn a_connection_is_on_the_phases_asked_for() {
    let feeder = opendss("four-wire");
    let connection = phasing(&feeder).connection(feeder.find_bus("top").unwrap(), Some(&[3, 1])).unwrap();
    let leg = |phase: &str| (Leg([phase, "top.4"].map(|id| Some(node(&feeder, id)))), 0.5);
    assert_eq!(connection.legs, [leg("top.1"), leg("top.3")]);

    let refusal =
        |feeder: Feeder, bus: &str| phasing(&feeder).connection(feeder.find_bus(bus).unwrap(), Some(&[2])).unwrap_err();
    assert_eq!(refusal(ieee_13(), "684").to_string(), "bus 684 has no energised phase 2; its phases are [1, 3]");
    assert!(matches!(refusal(opendss("three-wire"), "tail"), NoSuchPhase::NoReturn { .. }));
    assert_eq!(refusal(baran_wu(33), "7"), NoSuchPhase::Balanced);
}

/// Bus 680 has no unit, so iterations skip it unless it is named as a PCC.
#[test]
fn an_injection_gives_the_flow_of_a_generator_there() {
    let mut feeder = ieee_13();
    let bus = feeder.find_bus("680").unwrap();
    let connection = phasing(&feeder).connection(bus, Some(&[1, 3])).unwrap();
    let mut snapshot = feeder.snapshot();
    snapshot.injections_kva.push((connection.clone(), Complex64::new(400.0, -90.0)));
    let flows =
        [&[][..], &[bus]].map(|pccs| PowerFlow::with_pccs(&feeder, pccs).unwrap().solve_snapshot(&snapshot, None));
    let legs = connection.legs.iter().map(|(leg, _)| *leg).collect();
    feeder.generators.push(Unit { legs, ..Unit::new("site", bus, 400.0, -90.0) });
    let (_, expected) = solve(&feeder);
    for flow in flows.map(Result::unwrap) {
        assert_near((flow.import_kva - expected.import_kva).norm(), 0.0, 1e-6);
        assert_near(
            (flow.node_pu(node(&feeder, "680.3")) - expected.node_pu(node(&feeder, "680.3"))).norm(),
            0.0,
            1e-9,
        );
    }
}

/// An impedance of 99 ohm behind 1 ohm leaves one phase at 0.99 pu, so V₂ / V₁ = 0.01 / 2.99.
#[test]
fn unbalance_is_the_negative_sequence_over_the_positive() {
    let text = format!(
        "format = 1\nunbalanced = true\nsource = [{{ bus = 1, kv = 3 }}]\nline = [{{ from = 1, to = 2, r_ohm = 1, x_ohm = 0 }}]\n\
         load = [{{ bus = 2, phases = [2], kw = {}, impedance_share = 1 }}]",
        3000.0 / 99.0
    );
    let feeder = read("toml", text).unwrap();
    let (power_flow, flow) = solve(&feeder);
    let [a, b, c] = phasing(&feeder).three_phases(feeder.find_bus("2").unwrap()).unwrap();
    for phases in [[a, b, c], [a, c, b]] {
        assert_near(power_flow.value(&flow, Quantity::Unbalance(phases)), 0.01 / 2.99, 1e-9);
    }
}
