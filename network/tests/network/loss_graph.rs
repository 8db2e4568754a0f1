use mmgsim_network::{BusIndex, Complex64, Feeder, Source};

use crate::support::{assert_near, baran_wu, feeder_of, solve};

/// The PCCs' nodes, and each stretch as `(from, to, resistance in thousandths of a pu)`.
fn reduce(feeder: &Feeder, pccs: &[usize]) -> (Vec<usize>, Vec<(usize, usize, f64)>) {
    let graph = solve(feeder).0.loss_graph(&pccs.iter().map(|bus| BusIndex(*bus).into()).collect::<Vec<_>>());
    let stretches =
        graph.stretches.iter().map(|stretch| (stretch.from, stretch.to, (stretch.loss_per_kva2 * 1e6).round()));
    (graph.pcc_nodes.iter().map(|phases| phases[0].0).collect(), stretches.collect())
}

#[test]
fn runs_merge_and_dead_ends_go() {
    let feeder =
        feeder_of(&[(0, 1, 0.01, 0.1), (1, 2, 0.02, 0.1), (1, 3, 0.5, 0.1), (2, 4, 0.0, 0.1), (4, 5, 0.04, 0.1)]);
    assert_eq!(reduce(&feeder, &[5, 2, 4, 0]), (vec![2, 1, 1, 0], vec![(0, 1, 30.0), (1, 2, 40.0)]));
    assert_eq!(reduce(&feeder, &[]), (vec![], vec![]));
}

#[test]
fn a_ring_and_a_line_between_two_sources_are_parallel_paths() {
    let ring = feeder_of(&[(0, 1, 0.01, 0.1), (1, 2, 0.02, 0.1), (2, 3, 0.03, 0.1), (3, 0, 0.03, 0.1)]);
    assert_eq!(reduce(&ring, &[2]), (vec![1], vec![(0, 1, 20.0)]));
    let mut line = feeder_of(&[(0, 1, 0.03, 0.1), (1, 2, 0.06, 0.1)]);
    line.sources.push(Source { bus: BusIndex(2), v_pu: 1.0, angle_deg: 0.0 });
    assert_eq!(reduce(&line, &[1, 2]), (vec![1, 0], vec![(0, 1, 20.0)]));
}

#[test]
fn it_predicts_the_ac_losses_of_a_small_injection() {
    let (power_flow, _) = solve(&baran_wu(33));
    let mut injections = vec![Complex64::ZERO; 33];
    injections[17] = Complex64::new(3.0, 4.0);
    let losses_kw = power_flow.solve(&injections, None, None).unwrap().losses_kw;
    assert_near(
        power_flow.loss_graph(&[BusIndex(17).into()]).stretches[0].loss_per_kva2 * 25.0,
        losses_kw,
        2e-3 * losses_kw,
    );
}
