//! Chooses the first iterate, for a cold start or for a warm start from the answer to a similar program.

use super::cone::{depth, map_eigenvalues};
use super::newton::{triples, triples_mut};
use super::program::Transpose;
use super::vectors::dot;
use super::{Answer, Iterate, Program};
use crate::settings::INTERIOR;

/// Starts every variable at zero and every slack at one or more, as the program is scaled to about one. The exception
/// is a bound at zero towards which the cost pushes its column. That starts almost active, with the cost as its
/// multiplier, because a large penalty would otherwise set the scale of every multiplier.
pub(super) fn cold(program: &Program, transpose: &Transpose) -> Iterate {
    let (pattern, mut iterate) = (&program.pattern, Iterate::zero(&program.pattern));
    let Iterate { s, z, .. } = &mut iterate;
    for row in pattern.inequalities().filter(|&row| pattern.entries(row).len() == 1 && program.b[row] <= 0.0) {
        let entry = pattern.entries(row).start;
        z[row] = (-program.q[pattern.columns[entry] as usize] / program.a[entry]).max(0.0);
    }
    let mut other_costs = program.q.clone();
    transpose.add_product(z, &mut other_costs);
    let usual_cost = (dot(&other_costs, &other_costs) / pattern.width.max(1) as f64).sqrt().max(1.0);
    let product = INTERIOR.cold_product_share * usual_cost;

    for row in pattern.inequalities() {
        s[row] = program.b[row].max(product / (z[row] + product));
        z[row] = product / s[row];
    }
    for row in (pattern.first_cone_row..s.len()).step_by(3) {
        s[row] = program.b[row].max(1.0);
        z[row] = product / s[row];
    }
    iterate
}

/// An earlier answer lies on the boundary, where no step is possible. This shifts it into the interior, onto the
/// central path, by an amount that grows with its residuals in the new program.
pub(super) fn warm(program: &Program, transpose: &Transpose, Answer { x, z, .. }: &Answer) -> Iterate {
    let (pattern, mut s) = (&program.pattern, vec![0.0; z.len()]);
    program.times(x, &mut s);
    s.iter_mut().zip(&program.b).for_each(|(s, b)| *s = b - *s);
    let mut dual: Vec<f64> = program.p.iter().zip(x).zip(&program.q).map(|((p, x), q)| p * x + q).collect();
    transpose.add_product(z, &mut dual);
    let mut z = z.clone();
    absorb_in_bounds(program, &s, &mut z, &mut dual);

    let of_cones = triples(&s[pattern.first_cone_row..]).iter().map(|cone| depth(*cone));
    let breaches = s[pattern.inequalities()].iter().copied().chain(of_cones).map(|depth| depth.min(0.0));
    let errors = breaches.chain(s[..pattern.equalities].iter().copied()).chain(dual);
    let squares: f64 = errors.map(|error| error * error).sum();
    let error = (squares / pattern.degree().min(INTERIOR.warm_max_sharing_rows)).sqrt();
    let product = (INTERIOR.warm_product_share * error * error.sqrt()).max(INTERIOR.warm_min_product);
    s[..pattern.equalities].fill(0.0);

    let mut iterate = Iterate { x: x.clone(), s, z };
    centre(program, &mut iterate, product);
    iterate
}

/// If a column stays at its bound, a change in its cost is moved into that bound's multiplier and leaves no residual.
/// Otherwise even a small relative change in a penalty would outweigh all other residuals.
fn absorb_in_bounds(program: &Program, s: &[f64], z: &mut [f64], dual: &mut [f64]) {
    let pattern = &program.pattern;
    let is_reached_bound = |row: &usize| s[*row] <= INTERIOR.warm_reached_slack && pattern.entries(*row).len() == 1;
    for row in pattern.inequalities().filter(is_reached_bound) {
        let entry = pattern.entries(row).start;
        let (residual, coefficient) = (&mut dual[pattern.columns[entry] as usize], program.a[entry]);
        let change = (-*residual / coefficient).max(-z[row]);
        z[row] += change;
        *residual += coefficient * change;
    }
}

/// Gives each slack and its multiplier this complementarity `product`. Their difference is kept, because its sign
/// shows whether the constraint was active.
fn centre(Program { pattern, .. }: &Program, Iterate { s, z, .. }: &mut Iterate, product: f64) {
    let unit = INTERIOR.multiplier_per_slack;
    let positive_part = |difference: f64| {
        let larger = (difference.abs() + (difference * difference + 4.0 * product / unit).sqrt()) / 2.0;
        if difference > 0.0 { larger } else { product / unit / larger }
    };
    for row in pattern.inequalities() {
        let difference = s[row] - z[row] / unit;
        (s[row], z[row]) = (positive_part(difference), unit * positive_part(-difference));
    }
    let first = pattern.first_cone_row;
    for (s, z) in triples_mut(&mut s[first..]).iter_mut().zip(triples_mut(&mut z[first..])) {
        let difference = [0, 1, 2].map(|part| s[part] - z[part] / unit);
        *s = map_eigenvalues(difference, positive_part);
        *z = map_eigenvalues(difference, |value| unit * positive_part(-value));
    }
}
