//! The second-order cone `u₀ ≥ ‖(u₁, u₂)‖`, with the algebra that lets it be treated like a number that must be positive.

pub(super) type Triple = [f64; 3];

fn radius(u: Triple) -> f64 {
    (u[1] * u[1] + u[2] * u[2]).sqrt()
}

/// The smaller eigenvalue, which is positive inside the cone.
pub(super) fn depth(u: Triple) -> f64 {
    u[0] - radius(u)
}

fn determinant(u: Triple) -> f64 {
    let radius = radius(u);
    (u[0] - radius) * (u[0] + radius)
}

fn dot(u: Triple, v: Triple) -> f64 {
    u[0] * v[0] + u[1] * v[1] + u[2] * v[2]
}

/// The direction of its last two entries, which is arbitrary if both are zero.
fn direction(u: Triple) -> [f64; 2] {
    let radius = radius(u);
    if radius > 0.0 { [u[1] / radius, u[2] / radius] } else { [1.0, 0.0] }
}

/// Applies a function to both its eigenvalues.
pub(super) fn map_eigenvalues(u: Triple, function: impl Fn(f64) -> f64) -> Triple {
    let (larger, smaller) = (function(u[0] + radius(u)), function(depth(u)));
    let [x, y] = direction(u).map(|share| share * (larger - smaller) / 2.0);
    [(larger + smaller) / 2.0, x, y]
}

/// The Jordan product `u ∘ v`.
fn product(u: Triple, v: Triple) -> Triple {
    [dot(u, v), u[0] * v[1] + v[0] * u[1], u[0] * v[2] + v[0] * u[2]]
}

/// The `v` for which `u ∘ v = w`.
fn quotient(w: Triple, u: Triple) -> Triple {
    let first = (u[0] * w[0] - u[1] * w[1] - u[2] * w[2]) / determinant(u);
    [first, (w[1] - first * u[1]) / u[0], (w[2] - first * u[2]) / u[0]]
}

/// One over the longest step from `u` along `change` that stays inside; zero if any does.
pub(super) fn inverse_step(u: Triple, change: Triple) -> f64 {
    // The determinant along the way is a quadratic, here in one over the step.
    let (at_start, half_slope) = (determinant(u), u[0] * change[0] - u[1] * change[1] - u[2] * change[2]);
    let root = (half_slope * half_slope - at_start * determinant(change)).max(0.0).sqrt();
    let largest = match half_slope > 0.0 {
        true => -determinant(change) / (root + half_slope),
        false => (root - half_slope) / at_start,
    };
    largest.max(0.0)
}

/// The Nesterov-Todd scaling `W`, for which `W z = W⁻¹ s`. Its eigenvalues grow far apart, so it is stored
/// as its eigendecomposition.
#[derive(Clone, Copy, Default)]
pub(super) struct Scaling {
    direction: [f64; 2],
    eigenvalues: Triple,
    /// The eigenvalues of `D = (W² + δ)⁻¹`.
    weights: Triple,
    /// `W z`.
    point: Triple,
}

impl Scaling {
    pub(super) fn new(s: Triple, z: Triple, shift: f64) -> Self {
        let (s_size, z_size) = (determinant(s).sqrt(), determinant(z).sqrt());
        let (per_s, per_z) = (s_size.recip(), z_size.recip());
        let share = (2.0 + 2.0 * dot(s, z) * per_s * per_z).sqrt().recip();
        let w = [s[0] * per_s + z[0] * per_z, s[1] * per_s - z[1] * per_z, s[2] * per_s - z[2] * per_z];
        let (size, stretch) = ((s_size * per_z).sqrt(), share * (w[0] + radius(w)));
        let eigenvalues = [size * stretch, size / stretch, size];
        let weights = eigenvalues.map(|value| (value * value + shift).recip());
        let scaling = Self { direction: direction(w), eigenvalues, weights, point: [0.0; 3] };
        Self { point: scaling.apply(eigenvalues, z), ..scaling }
    }

    /// Multiplies `v` by the matrix that has these `eigenvalues`, and the eigenvectors of `W`.
    fn apply(&self, eigenvalues: Triple, v: Triple) -> Triple {
        let [x, y] = self.direction;
        let (along, across) = (x * v[1] + y * v[2], eigenvalues[2] * (x * v[2] - y * v[1]));
        let (larger, smaller) = (eigenvalues[0] * (v[0] + along) / 2.0, eigenvalues[1] * (v[0] - along) / 2.0);
        [larger + smaller, x * (larger - smaller) - y * across, y * (larger - smaller) + x * across]
    }

    /// `D v`.
    pub(super) fn weigh(&self, v: Triple) -> Triple {
        self.apply(self.weights, v)
    }

    /// The rows of `D`.
    pub(super) fn weights(&self) -> [Triple; 3] {
        let [larger, smaller, across] = self.weights;
        let ([x, y], mean, half) = (self.direction, (larger + smaller) / 2.0, (larger - smaller) / 2.0);
        let mixed = x * y * (mean - across);
        [
            [mean, x * half, y * half],
            [x * half, x * x * mean + y * y * across, mixed],
            [y * half, mixed, y * y * mean + x * x * across],
        ]
    }

    /// Mehrotra's second-order term of `s ∘ z` for a predicted step, less the `wanted` product, in the units of `s`.
    pub(super) fn correction(&self, s_change: Triple, z_change: Triple, wanted: f64) -> Triple {
        let scaled_s = self.apply(self.eigenvalues.map(f64::recip), s_change);
        let mut excess = product(scaled_s, self.apply(self.eigenvalues, z_change));
        excess[0] -= wanted;
        self.apply(self.eigenvalues, quotient(excess, self.point))
    }
}
