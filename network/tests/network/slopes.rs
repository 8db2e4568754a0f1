//! Every derivative that `Slopes` gives, against central differences.

use mmgsim_network::{
    Bank, BusIndex, Complex64, Connection, Device, Feeder, Flow, Phasing, PowerFlow, Quantity, Snapshot, read_feeder,
};

use crate::support::{folders, in_crate, opendss};

const STEP_KVA: f64 = 0.02;
const STEP_PU: f64 = 1e-5;
/// Of one tap or one capacitor step.
const STEP_SHARE: f64 = 1e-2;

/// Two flows either side of the one that is linearised, and how far each is from it.
struct Difference {
    flows: [(PowerFlow, Flow); 2],
    step: f64,
}

impl Difference {
    fn new(step: f64, solve: impl Fn(f64) -> (PowerFlow, Flow)) -> Self {
        Self { flows: [solve(step), solve(-step)], step }
    }

    #[track_caller]
    fn assert_slope(&self, quantity: Quantity, slope: f64) {
        let [up, down] = self.flows.each_ref().map(|(power_flow, flow)| power_flow.value(flow, quantity));
        // A flow is exact to 1e-10 pu, which on a few MVA is 1e-6 kW.
        let noise = if matches!(quantity, Quantity::ImportKw | Quantity::ImportKvar | Quantity::SourcePower { .. }) {
            1e-5
        } else {
            2e-8
        };
        let (change, expected) = (slope * self.step, (up - down) / 2.0);
        assert!((change - expected).abs() <= noise + 2e-4 * expected.abs(), "{quantity:?}: {change}, not {expected}");
    }
}

fn quantities(feeder: &Feeder, phasing: &Phasing) -> Vec<Quantity> {
    let mut quantities = vec![Quantity::ImportKw, Quantity::ImportKvar];
    for bus in (0..feeder.buses.len()).map(BusIndex) {
        quantities.extend(phasing.gauges(bus).into_iter().map(|(_, gauge)| Quantity::Gauge(gauge)));
    }
    // Near the source there is next to no unbalance, and its magnitude has a corner at 0.
    let last_three_phases = (0..feeder.buses.len()).rev().find_map(|bus| phasing.three_phases(BusIndex(bus)));
    quantities.extend(last_three_phases.map(Quantity::Unbalance));
    quantities.extend(last_three_phases.map(|phases| Quantity::UnbalanceAlong { phases, angle_rad: 1.0 }));
    let last_gauges = phasing.gauges(BusIndex(feeder.buses.len() - 1));
    quantities.push(Quantity::Mean([0, 1, 2].map(|phase| last_gauges.get(phase).map(|(_, gauge)| *gauge))));
    for source in (0..feeder.sources.len()).filter(|_| !feeder.is_balanced()) {
        quantities.extend([false, true].map(|is_reactive| Quantity::SourcePower { source, is_reactive }));
    }
    for (branch, conductors) in feeder.rated_branches() {
        let loading = |conductor| Quantity::Loading { branch, conductor, angle_rad: branch.0 as f64 };
        quantities.extend(conductors.rated().map(loading));
    }
    quantities
}

/// All the phases of each bus together, and unequal shares on two of them.
fn connections(feeder: &Feeder, phasing: &Phasing) -> Vec<Connection> {
    let whole = (0..feeder.buses.len()).filter_map(|bus| phasing.connection(BusIndex(bus), None).ok());
    let mut connections: Vec<Connection> = whole.collect();
    if let Some(legs) = connections.iter().map(|connection| &connection.legs).rfind(|legs| legs.len() == 3) {
        connections.push(Connection { legs: vec![(legs[0].0, 0.3), (legs[2].0, 0.7)] });
    }
    connections
}

/// The feeder with one regulator `share` of a step from where it is declared, which no position can reach.
fn nudged(feeder: &Feeder, regulator: usize, share: f64) -> PowerFlow {
    let (mut feeder, mut positions) = (feeder.clone(), feeder.declared_positions());
    let own = &mut feeder.regulators[regulator];
    let declared = f64::from(own.declared);
    match &mut own.device {
        Device::Tap(changer) => {
            changer.neutral_ratio += changer.step_ratio * declared * (1.0 - share);
            changer.step_ratio *= share;
        }
        Device::Capacitor { bank: Bank::Shunt { step_kvar, .. }, .. } => *step_kvar *= share,
        Device::Capacitor { bank: Bank::Element(element), .. } => {
            let siemens = feeder.elements[element.0].couplings.iter_mut().flat_map(|coupling| &mut coupling.siemens);
            siemens.flatten().for_each(|siemens| *siemens *= (declared + share) / (declared + 1.0));
        }
    }
    own.range[1] += 1;
    positions[regulator].step += 1;
    PowerFlow::new(&feeder).unwrap().at(&positions).unwrap()
}

fn check(feeder: &Feeder) {
    let power_flow = PowerFlow::new(feeder).unwrap();
    let phasing = Phasing::new(feeder, &power_flow).unwrap();
    let connections = connections(feeder, &phasing);
    let mut snapshot = Snapshot { source_pu: Some(1.015), ..feeder.snapshot() };
    snapshot.injections_kva.push((connections[connections.len() - 1].clone(), Complex64::new(4.0, -1.0)));
    let flow = power_flow.solve_snapshot(&snapshot, None).unwrap();
    let changed = |step: f64, change: &dyn Fn(&mut Snapshot, f64)| {
        Difference::new(step, |step| {
            let mut snapshot = snapshot.clone();
            change(&mut snapshot, step);
            (power_flow.clone(), power_flow.solve_snapshot(&snapshot, Some(&flow)).unwrap())
        })
    };
    let by_power = |add: &dyn Fn(&mut Snapshot, Complex64)| {
        [Complex64::ONE, Complex64::I].map(|part| changed(STEP_KVA, &|snapshot, step| add(snapshot, part * step)))
    };
    let inject =
        |connection: &Connection| by_power(&|snapshot, kva| snapshot.injections_kva.push((connection.clone(), kva)));
    let by_injection: Vec<_> = connections.iter().map(inject).collect();
    let by_load: Vec<_> =
        (0..feeder.loads.len()).map(|load| by_power(&|own, kva| own.loads_kva[load] += kva)).collect();
    let by_generator: Vec<_> =
        (0..feeder.generators.len()).map(|unit| by_power(&|own, kva| own.generators_kva[unit] += kva)).collect();
    let by_source = changed(STEP_PU, &|snapshot, step| snapshot.source_pu = Some(1.015 + step));
    let by_step = (0..feeder.regulators.len()).map(|regulator| {
        Difference::new(STEP_SHARE, |share| {
            let power_flow = nudged(feeder, regulator, share);
            let flow = power_flow.solve_snapshot(&snapshot, Some(&flow)).unwrap();
            (power_flow, flow)
        })
    });
    let by_step: Vec<_> = by_step.collect();

    let sensitivities = power_flow.linearise(&flow).unwrap();
    for quantity in quantities(feeder, &phasing) {
        let slopes = sensitivities.slopes(quantity);
        let assert_both = |[active, reactive]: &[Difference; 2], slope: Complex64| {
            active.assert_slope(quantity, slope.re);
            reactive.assert_slope(quantity, slope.im);
        };
        for (connection, differences) in connections.iter().zip(&by_injection) {
            assert_both(differences, slopes.per_injection(connection));
        }
        by_load.iter().enumerate().for_each(|(load, differences)| assert_both(differences, slopes.per_load(load)));
        by_generator
            .iter()
            .enumerate()
            .for_each(|(unit, differences)| assert_both(differences, slopes.per_generator(unit)));
        by_source.assert_slope(quantity, slopes.per_source_pu());
        for (regulator, difference) in by_step.iter().enumerate() {
            difference.assert_slope(quantity, slopes.per_step(regulator));
        }
    }
}

#[test]
fn on_unbalanced_feeders() {
    for case in folders(&in_crate("tests/opendss")) {
        println!("{}", case.display());
        check(&opendss(case.file_name().unwrap().to_str().unwrap()));
    }
}

/// They have taps on either side, loads that depend on voltage, and generators at and within their limits.
#[test]
fn on_balanced_feeders() {
    for seed in [6, 7] {
        check(&read_feeder(&in_crate(&format!("tests/validation/pandapower-3.5.6/seed-{seed}/feeder.json"))).unwrap());
    }
    check(&crate::regulation::substation("load = [{ bus = 'grid', kw = 300, kvar = 90, current_share = 0.6 }]"));
}

/// The slopes of a regulated flow hold the response of its taps, line-drop compensation and all.
#[test]
fn with_taps_that_hold_their_voltages() {
    let ieee_13 = read_feeder(&in_crate("../scenarios/examples/feeders/ieee-13.toml")).unwrap();
    let balanced = read_feeder(&in_crate("tests/validation/pandapower-3.5.6/seed-6/feeder.json")).unwrap();
    for feeder in [ieee_13, opendss("suburb"), balanced] {
        let declared = PowerFlow::new(&feeder).unwrap();
        let phasing = Phasing::new(&feeder, &declared).unwrap();
        let connection = connections(&feeder, &phasing).pop().unwrap();
        let settled = declared.regulate(&feeder.snapshot(), None).unwrap();
        assert!(!settled.is_hunting && settled.power_flow.steps().iter().any(|step| step.fract() != 0.0));
        // Taps are on target only to 1e-7, so the differences must be wide.
        let by_power = [Complex64::ONE, Complex64::I].map(|part| {
            [1.0, -1.0].map(|kva| {
                let snapshot = Snapshot { injections_kva: vec![(connection.clone(), part * kva)], ..feeder.snapshot() };
                settled.power_flow.regulate(&snapshot, None).unwrap()
            })
        });
        let sensitivities = settled.power_flow.linearise(&settled.flow).unwrap();
        for bus in (0..feeder.buses.len()).map(BusIndex) {
            for (name, gauge) in phasing.gauges(bus) {
                let slope = sensitivities.slopes(Quantity::Gauge(gauge)).per_injection(&connection);
                for (slope, sides) in [slope.re, slope.im].into_iter().zip(&by_power) {
                    let [up, down] =
                        sides.each_ref().map(|side| side.power_flow.value(&side.flow, Quantity::Gauge(gauge)));
                    assert!(
                        (slope - (up - down) / 2.0).abs() < 2e-7 + 1e-3 * slope.abs(),
                        "{name}: {slope}, not {}",
                        (up - down) / 2.0
                    );
                }
            }
        }
    }
}
