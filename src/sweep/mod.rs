//! A sweep: its points, their division among shards, and their runs.

mod runner;
mod slurm;

use std::path::Path;

use mmgsim_input::Problem;
use mmgsim_report::sweep::{Axis, SweepPoint, SweptRun};
use mmgsim_results::{Control, Foresight};

pub(crate) use runner::Runner;
pub(crate) use slurm::Cluster;

/// A sweep with more points than this is most likely a typing mistake.
pub(crate) const MAX_POINTS: usize = 100_000;

pub(crate) type Mode = (Control, Foresight);

/// Every point of a sweep of `study`. The first axis changes slowest, and the seed fastest.
pub(crate) fn points(
    study: &Path,
    axes: &[Axis],
    runs: &[SweptRun],
    seeds: &[Option<u64>],
) -> Result<Vec<SweepPoint>, Problem> {
    let refuse = |message: String, help| Err(Problem::new(study, message).help(help));
    if axes.iter().map(|axis| axis.values.len()).fold(runs.len() * seeds.len(), usize::saturating_mul) > MAX_POINTS {
        return refuse(format!("the sweep has more than {MAX_POINTS} points"), "give fewer values or seeds");
    }
    let mut variants = vec![Vec::new()];
    for (place, axis) in axes.iter().enumerate() {
        if axes[..place].iter().any(|earlier| earlier.key == axis.key) {
            return refuse(format!("--vary {} is given twice", axis.key), "list all its values in one --vary");
        }
        let extend = |earlier: Vec<_>| {
            axis.values.iter().map(move |value| [&earlier[..], &[(axis.key.clone(), value.clone())]].concat())
        };
        variants = variants.into_iter().flat_map(extend).collect();
    }
    let mut points = Vec::new();
    for values in variants {
        for run in runs {
            points.extend(seeds.iter().map(|&seed| SweepPoint { values: values.clone(), run: run.clone(), seed }));
        }
    }
    Ok(points)
}

/// One of several shares of a sweep.
#[derive(Clone, Copy)]
pub(crate) struct Shard {
    pub index: usize,
    pub count: usize,
}

impl Shard {
    /// Assigns points to `count` shards in rotation. Each pass starts one shard later, so that no shard gets every
    /// point of a slow control.
    fn of(place: usize, count: usize) -> usize {
        (place + place / count) % count
    }

    pub(crate) fn select(self, points: Vec<SweepPoint>) -> Vec<SweepPoint> {
        let is_mine = |place: usize| Self::of(place, self.count) == self.index;
        points.into_iter().enumerate().filter(|(place, _)| is_mine(*place)).map(|(_, point)| point).collect()
    }
}
