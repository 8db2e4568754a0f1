use mmgsim_network::{BranchIndex, BusIndex, Complex64, Feeder, FlowError, PowerFlow, Quantity, Rating};

use crate::support::{assert_near, baran_wu, feeder_of, random_feeder, solve, unit};

/// The receiving voltage of one line from a 1 pu source: the larger root of a quadratic in its square.
fn receiving_pu(r: f64, x: f64, p: f64, q: f64) -> f64 {
    let half = 0.5 - (r * p + x * q);
    (half + (half * half - (r * r + x * x) * (p * p + q * q)).sqrt()).sqrt()
}

/// The base-case figures that the reconfiguration literature prints for these two feeders.
#[test]
fn baran_and_wu_feeders_give_the_published_figures() {
    for (buses, losses_kw, weakest, v_pu) in [(33, 202.68, "18", 0.9131), (69, 224.99, "65", 0.9092)] {
        let feeder = baran_wu(buses);
        let (_, flow) = solve(&feeder);
        assert_near(flow.losses_kw, losses_kw, 0.01);
        assert_near(flow.v_pu(feeder.find_bus(weakest).unwrap()), v_pu, 5e-5);
        assert!(feeder.buses.iter().zip(1..).all(|(bus, number)| bus.id == number.to_string()));
    }
}

#[test]
fn one_line_matches_its_closed_form_up_to_the_nose() {
    // At unity power factor the nose is at 1 / (2 (r + |z|)) = 6.25 pu.
    for p_kw in [-3000.0, 10.0, 1000.0, 5000.0, 6249.0] {
        let mut feeder =
            Feeder { loads: vec![unit(1, p_kw, 0.0), unit(0, 7.0, 3.0)], ..feeder_of(&[(0, 1, 0.03, 0.04)]) };
        feeder.branches[0].rating = Some(Rating::Current { from_kva: 2000.0, to_kva: 1000.0 });
        let (power_flow, flow) = solve(&feeder);
        let v_pu = receiving_pu(0.03, 0.04, p_kw / 1000.0, 0.0);
        let current_pu = p_kw.abs() / 1000.0 / v_pu;
        assert_near(flow.v_pu(BusIndex(1)), v_pu, 1e-10);
        assert_near(flow.losses_kw, 30.0 * current_pu.powi(2), 1e-5);
        assert_near(flow.import_kva.re, p_kw + 7.0 + 30.0 * current_pu.powi(2), 1e-5);
        assert_near(flow.import_kva.im, 3.0 + 40.0 * current_pu.powi(2), 1e-5);
        let branch = power_flow.branch_flow(&flow, BranchIndex(0));
        assert_near(branch.loading.unwrap(), current_pu, 1e-8);
        let along = Quantity::Loading { branch: BranchIndex(0), conductor: 1, angle_rad: branch.to_kva.arg() };
        assert_near(power_flow.value(&flow, along), current_pu, 1e-8);
    }
}

#[test]
fn tiny_impedances_cost_no_accuracy() {
    let lines = [(0, 1, 0.0, 1e-12), (1, 2, 0.01, 0.02), (2, 3, 1e-12, 1e-12), (3, 4, 0.02, 0.02)];
    // The heavier load is past the reach of the current iteration.
    for p_kw in [1000.0, 6000.0] {
        let (_, flow) = solve(&Feeder { loads: vec![unit(4, p_kw, 0.0)], ..feeder_of(&lines) });
        assert_near(flow.v_pu(BusIndex(4)), receiving_pu(0.03, 0.04, p_kw / 1000.0, 0.0), 3e-10);
        assert_near(flow.import_kva.re, p_kw + flow.losses_kw, 1e-9);
    }
}

#[test]
fn power_balances_at_every_bus_of_random_feeders() {
    for seed in 0..64 {
        let feeder = random_feeder(seed);
        let (power_flow, flow) = solve(&feeder);
        let mut surplus = feeder.injections_kva();
        for (index, branch) in feeder.branches.iter().enumerate() {
            let through = power_flow.branch_flow(&flow, BranchIndex(index));
            surplus[branch.from.0] -= through.from_kva;
            surplus[branch.to.0] -= through.to_kva;
        }
        for shunt in &feeder.shunts {
            surplus[shunt.bus.0] -= Complex64::new(shunt.p_kw, shunt.q_kvar) * flow.v_pu(shunt.bus).powi(2);
        }
        let beyond_the_switch = surplus.pop().unwrap();
        surplus[4] += beyond_the_switch;
        assert_eq!(flow.v_pu(BusIndex(4)), flow.v_pu(BusIndex(11)));
        for generator in &feeder.generators {
            assert_near(flow.v_pu(generator.bus), 1.01, 1e-12);
            surplus[generator.bus.0].im = 0.0;
        }
        let exported: Complex64 = feeder.sources.iter().map(|source| std::mem::take(&mut surplus[source.bus.0])).sum();
        assert_near((exported + flow.import_kva).norm(), 0.0, 1e-5);
        assert_near(surplus.iter().map(|power| power.norm()).sum(), 0.0, 1e-5);

        let other = power_flow.solve(&[Complex64::ZERO; 12], Some(1.04), None).unwrap();
        let warm = power_flow.solve(&feeder.injections_kva(), None, Some(&other)).unwrap();
        (0..12).for_each(|bus| assert_near(warm.v_pu(BusIndex(bus)), flow.v_pu(BusIndex(bus)), 2e-10));
        assert_eq!(serde_json::from_str::<Feeder>(&serde_json::to_string(&feeder).unwrap()).unwrap(), feeder);
    }
}

#[test]
fn collapse_names_the_weakest_bus_and_the_load_that_fits() {
    let feeder = Feeder {
        loads: vec![unit(2, 12_500.0, 0.0)],
        ..feeder_of(&[(0, 1, 0.01, 0.02), (1, 2, 0.02, 0.02), (0, 3, 0.5, 0.5)])
    };
    let error = PowerFlow::new(&feeder).unwrap().solve(&feeder.injections_kva(), None, None).unwrap_err();
    let FlowError::Collapse { bus, carried, .. } = error else { panic!("{error}") };
    assert_eq!(bus, BusIndex(2));
    assert_near(carried, 0.5, 0.002);
}

#[test]
fn bad_feeders_and_arguments_are_errors() {
    let refusal = |feeder: &Feeder| PowerFlow::new(feeder).err().unwrap().to_string();
    assert!(refusal(&feeder_of(&[(0, 1, 0.1, 0.1), (2, 3, 0.1, 0.1)])).starts_with("bus 2 is islanded"));
    assert_eq!(refusal(&feeder_of(&[(0, 1, 0.0, 0.0)])), "branch \"0-1\" has zero impedance");
    assert!(refusal(&Feeder { loads: vec![unit(5, 1.0, 0.0)], ..feeder_of(&[]) }).contains("does not exist"));
    let (power_flow, _) = solve(&feeder_of(&[]));
    assert!(matches!(power_flow.solve(&[], None, None), Err(FlowError::WrongLength { .. })));
    assert!(matches!(power_flow.solve(&[f64::NAN.into()], None, None), Err(FlowError::BadBus { .. })));
    assert!(matches!(power_flow.solve(&[Complex64::ONE], Some(0.0), None), Err(FlowError::BadSourceVoltage { .. })));
}

#[test]
fn buses_are_found_by_id_or_by_a_name_that_is_unique() {
    let mut feeder = feeder_of(&[(0, 2, 0.1, 0.1)]);
    feeder.buses.iter_mut().zip(["Mill Lane", "Pole", "Pole"]).for_each(|(bus, name)| bus.name = Some(name.into()));
    assert_eq!(["2", "Mill Lane"].map(|name| feeder.find_bus(name)), [Ok(BusIndex(2)), Ok(BusIndex(0))]);
    assert!(feeder.find_bus("mill lan").unwrap_err().to_string().contains("did you mean \"Mill Lane\""));
    assert!(feeder.find_bus("Pole").unwrap_err().to_string().ends_with("id: 1, 2"));
}
