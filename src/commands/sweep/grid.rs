//! The points of a sweep, and their division among shards.

use std::fmt;
use std::str::FromStr;

use mmgsim_input::{Problem, Problems};

use super::Args;
use super::values::{Axis, MAX_POINTS};
use crate::{Control, Foresight};

pub(super) struct Grid {
    pub axes: Vec<Axis>,
    pub modes: Vec<(Control, Foresight)>,
    /// None stands for the study's own.
    pub seeds: Vec<Option<u64>>,
}

/// One run.
#[derive(Clone)]
pub(super) struct Point {
    /// A key and its value, for each axis.
    pub values: Vec<(String, String)>,
    pub control: Control,
    pub foresight: Foresight,
    pub seed: Option<u64>,
}

impl Grid {
    pub(super) fn new(args: &Args) -> Result<Self, Problems> {
        let mut modes = Vec::new();
        for &foresight in &args.foresight {
            for &control in &args.control {
                if !modes.contains(&(control, foresight)) {
                    modes.push((control, foresight));
                }
            }
        }
        let seeds = args.seed.as_ref().map_or(vec![None], |seeds| seeds.0.iter().copied().map(Some).collect());
        let refuse = |message: String, help| Err(Problem::new(&args.study.study, message).help(help).into());
        let sizes = args.vary.iter().map(|axis| axis.values.len());
        if sizes.fold(modes.len() * seeds.len(), usize::saturating_mul) > MAX_POINTS {
            return refuse(format!("the sweep has more than {MAX_POINTS} points"), "give fewer values or seeds");
        }
        for (place, axis) in args.vary.iter().enumerate() {
            if args.vary[..place].iter().any(|earlier| earlier.key == axis.key) {
                return refuse(format!("--vary {} is given twice", axis.key), "list all its values in one --vary");
            }
        }
        Ok(Self { axes: args.vary.clone(), modes, seeds })
    }

    /// Every point. The first axis changes slowest, and the seed fastest.
    pub(super) fn points(&self) -> Vec<Point> {
        let mut variants = vec![Vec::new()];
        for axis in &self.axes {
            let extend = |earlier: Vec<_>| {
                axis.values.iter().map(move |value| [&earlier[..], &[(axis.key.clone(), value.clone())]].concat())
            };
            variants = variants.into_iter().flat_map(extend).collect();
        }
        let mut points = Vec::new();
        for values in variants {
            for &(control, foresight) in &self.modes {
                points.extend(self.seeds.iter().map(|&seed| Point {
                    values: values.clone(),
                    control,
                    foresight,
                    seed,
                }));
            }
        }
        points
    }
}

impl Point {
    pub(super) fn mode(&self) -> String {
        format!("{}-{}", self.control, self.foresight)
    }
}

impl fmt::Display for Point {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.values.iter().try_for_each(|(key, value)| write!(out, "{key}={value} "))?;
        out.write_str(&self.mode())?;
        self.seed.map_or(Ok(()), |seed| write!(out, " seed {seed}"))
    }
}

/// One of several shares of a sweep.
#[derive(Clone, Copy)]
pub(super) struct Shard {
    index: usize,
    count: usize,
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = || {
            let (index, count) = text.split_once('/')?;
            Some(Self { index: index.trim().parse().ok()?, count: count.trim().parse().ok()? })
        };
        parse().filter(|shard| shard.index < shard.count).ok_or("write I/N, with I from 0 to N - 1, such as 0/4")
    }
}

impl Shard {
    /// Deals the points out. Each round starts one shard on, so that no shard gets all of a slow control.
    pub(super) fn select(self, points: Vec<Point>) -> Vec<Point> {
        let is_mine = |place: usize| (place + place / self.count) % self.count == self.index;
        points.into_iter().enumerate().filter(|(place, _)| is_mine(*place)).map(|(_, point)| point).collect()
    }
}
