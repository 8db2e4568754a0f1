//! A problem that is large enough to be shared among threads.

use mmgsim_solver::{Bounds, Model, Point, relax};

const COLUMNS: usize = 12_000;
const GROUP: usize = 400;

fn target(column: usize) -> f64 {
    (column as f64).sin() + (column / GROUP) as f64 / 10.0
}

/// Each column is drawn towards its target, every group must have the same sum, and all must add up to zero.
fn solve_on(threads: usize) -> Point {
    let mut model = Model::default();
    for column in 0..COLUMNS {
        model.add_column(-10.0, 10.0, 0.0);
        model.add_square(column, 1.0, target(column));
    }
    let group = |first: usize, sign: f64| (first..first + GROUP).map(move |column| (column, sign));
    for first in (GROUP..COLUMNS).step_by(GROUP) {
        model.add_row(0.0, group(first - GROUP, 1.0).chain(group(first, -1.0)).collect(), 0.0);
    }
    model.add_row(0.0, (0..COLUMNS).map(|column| (column, 1.0)).collect(), 0.0);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
    pool.install(|| relax(&model, &Bounds::default()).unwrap())
}

/// Every group's sum is then zero, so each column misses its target by the mean of its group's.
#[test]
fn the_answer_is_right_and_the_same_on_any_number_of_threads() {
    let alone = solve_on(1);
    for (group, values) in alone.values.chunks(GROUP).enumerate() {
        let targets = || (group * GROUP..(group + 1) * GROUP).map(target);
        let mean = targets().sum::<f64>() / GROUP as f64;
        assert!(values.iter().zip(targets()).all(|(value, target)| (value - (target - mean)).abs() < 1e-5));
    }
    for threads in [2, 5] {
        let shared = solve_on(threads);
        assert!(shared.values == alone.values && shared.duals == alone.duals, "{threads} threads");
    }
}
