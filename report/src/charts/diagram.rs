//! Lays a feeder out as a single-line diagram: each longest path straight, and its laterals in rows below.

use std::collections::VecDeque;

use mmgsim_results::Layout;
use serde::Serialize;

/// Each bus's place on a grid. No two lines of a radial feeder cross; loops are closed by extra lines.
#[derive(Serialize)]
pub struct Diagram {
    /// For each bus, the number of branches between it and its nearest source.
    columns: Vec<usize>,
    rows: Vec<usize>,
    /// The next bus towards that source.
    parents: Vec<Option<usize>>,
    /// The length of line between it and that source, if the feeder file gives enough lengths.
    distances_km: Option<Vec<f64>>,
    /// The lines with no length, which add nothing to those distances.
    unmeasured_lines: usize,
}

/// Files often give no length for a switch that they write as a line. If more than this share of the lines have no
/// length, distances would mislead.
const MAX_UNMEASURED_SHARE: f64 = 0.25;

pub fn lay_out(layout: &Layout) -> Diagram {
    let count = layout.buses.len();
    let (order, parents) = spanning_forest(layout);
    let (mut columns, mut reach, mut children) = (vec![0usize; count], vec![0; count], vec![Vec::new(); count]);
    for &bus in &order {
        columns[bus] = parents[bus].map_or(0, |parent| columns[parent] + 1);
    }
    for &bus in order.iter().rev() {
        children[bus].sort_by_key(|&child: &usize| (std::cmp::Reverse(reach[child]), child));
        reach[bus] = children[bus].first().map_or(columns[bus], |&longest| reach[longest]);
        if let Some(parent) = parents[bus] {
            children[parent].push(bus);
        }
    }

    let mut rows = vec![0; count];
    let mut first_free_row = vec![0; count];
    let mut heads: Vec<usize> = order.iter().rev().copied().filter(|&bus| parents[bus].is_none()).collect();
    // Laterals far from the source are placed first, so that nearer ones pass below them.
    while let Some(head) = heads.pop() {
        let span = &mut first_free_row[columns[head].saturating_sub(1)..=reach[head]];
        let row = span.iter().copied().max().unwrap_or(0);
        span.fill(row + 1);
        for bus in std::iter::successors(Some(head), |&bus| children[bus].first().copied()) {
            rows[bus] = row;
            heads.extend(children[bus].iter().skip(1).rev());
        }
    }
    let lines = || layout.branches.iter().filter(|branch| branch.closed && !branch.transformer);
    let unmeasured_lines = lines().filter(|line| line.length_km.is_none()).count();
    let is_measured = unmeasured_lines as f64 <= MAX_UNMEASURED_SHARE * lines().count() as f64;
    let distances_km =
        Some(distances_km(layout, &order, &parents)).filter(|all_km| is_measured && all_km.iter().any(|km| *km > 0.0));
    Diagram { columns, rows, parents, distances_km, unmeasured_lines }
}

/// Each bus's distance from its source, to a tenth of a metre. `order` has each bus after its parent.
fn distances_km(layout: &Layout, order: &[usize], parents: &[Option<usize>]) -> Vec<f64> {
    let mut all_km = vec![0.0; parents.len()];
    for branch in layout.branches.iter().filter(|branch| branch.closed) {
        for (near, far) in [(branch.from, branch.to), (branch.to, branch.from)] {
            if let Some(length_km) = branch.length_km.filter(|_| parents[far] == Some(near)) {
                all_km[far] = length_km;
            }
        }
    }
    for &bus in order {
        all_km[bus] += parents[bus].map_or(0.0, |parent| all_km[parent]);
    }
    all_km.into_iter().map(|km| (km * 1e4).round() / 1e4).collect()
}

/// Buses outwards from the sources, and each one's parent. A part with no source grows from its first bus.
fn spanning_forest(layout: &Layout) -> (Vec<usize>, Vec<Option<usize>>) {
    let count = layout.buses.len();
    let mut neighbours = vec![Vec::new(); count];
    for branch in layout.branches.iter().filter(|branch| branch.closed) {
        neighbours[branch.from].push(branch.to);
        neighbours[branch.to].push(branch.from);
    }
    let mut seen: Vec<_> = layout.buses.iter().map(|bus| bus.source).collect();
    let mut queue: VecDeque<_> = (0..count).filter(|&bus| seen[bus]).collect();
    let (mut order, mut parents, mut rest) = (Vec::new(), vec![None; count], 0..count);
    while let Some(bus) = queue.pop_front().or_else(|| rest.find(|&bus| !seen[bus])) {
        seen[bus] = true;
        order.push(bus);
        for &next in &neighbours[bus] {
            if !std::mem::replace(&mut seen[next], true) {
                parents[next] = Some(bus);
                queue.push_back(next);
            }
        }
    }
    (order, parents)
}
