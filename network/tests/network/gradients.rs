use mmgsim_network::{BranchIndex, Complex64, Gauge, Leg, NodeIndex, Quantity};

use crate::support::{assert_near, random_feeder, solve};

/// The seeds cover every mix of radial or meshed, held voltages, and one or two sources.
#[test]
fn every_gradient_matches_central_differences() {
    for seed in 0..16 {
        let feeder = random_feeder(seed);
        let (power_flow, _) = solve(&feeder);
        let solve_with = |bus: usize, extra_kva: Complex64, source_pu: f64| {
            let mut injections = feeder.injections_kva();
            injections[bus] += extra_kva;
            power_flow.solve(&injections, Some(source_pu), None).unwrap()
        };
        let sensitivities = power_flow.linearise(&solve_with(0, Complex64::ZERO, 1.02)).unwrap();
        let around = |bus, step_kva: Complex64| [1.0, -1.0].map(|sign| solve_with(bus, sign * step_kva, 1.02));
        let by_bus: Vec<_> = (0..12).map(|bus| [around(bus, Complex64::ONE), around(bus, Complex64::I)]).collect();
        let by_source = [1.0201, 1.0199].map(|source_pu| solve_with(0, Complex64::ZERO, source_pu));

        let loadings = (0..feeder.branches.len()).flat_map(|index| {
            [0, 1].map(|conductor| Quantity::Loading { branch: BranchIndex(index), conductor, angle_rad: index as f64 })
        });
        let whole = |bus: usize| Leg::grounded(NodeIndex(bus));
        let voltages = (0..12).map(|bus| Quantity::Gauge(Gauge { leg: whole(bus), base_pu: 1.0 }));
        for quantity in voltages.chain(loadings).chain([Quantity::ImportKw, Quantity::ImportKvar]) {
            let slopes = sensitivities.slopes(quantity);
            let (gradient, per_source_pu): (Vec<_>, _) =
                ((0..12).map(|bus| slopes.per_leg(whole(bus))).collect(), slopes.per_source_pu());
            let slope = |[up, down]: &[_; 2]| (power_flow.value(up, quantity) - power_flow.value(down, quantity)) / 2.0;
            let tolerance = 1e-10
                + 1e-5
                    * gradient
                        .iter()
                        .flat_map(|slope| [slope.re, slope.im])
                        .fold(0.0, |most, slope| slope.abs().max(most));
            for (bus, [active, reactive]) in by_bus.iter().enumerate() {
                assert_near(gradient[bus].re, slope(active), tolerance);
                assert_near(gradient[bus].im, slope(reactive), tolerance);
            }
            assert_near(per_source_pu, slope(&by_source) / 1e-4, 1e-5 * (1.0 + per_source_pu.abs()));
        }
    }
}
