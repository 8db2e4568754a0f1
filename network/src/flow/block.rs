//! A real-linear map of phasors: one entry of the Jacobian.

use std::ops::Mul;

use num_complex::Complex64;

/// A real 2 × 2 matrix, held as the images of 1 and of j.
#[derive(Clone, Copy, Default, derive_more::Add, derive_more::Sub)]
pub(super) struct Block(Complex64, Complex64);

impl Block {
    /// `z ↦ factor × z`.
    pub fn times(factor: Complex64) -> Self {
        Self(factor, Complex64::new(-factor.im, factor.re))
    }

    /// `z ↦ factor × conj(z)`.
    pub fn times_conjugate(factor: Complex64) -> Self {
        Self(factor, Complex64::new(factor.im, -factor.re))
    }

    /// `z ↦ column × (row · z)`.
    pub fn outer(column: Complex64, row: Complex64) -> Self {
        Self(column * row.re, column * row.im)
    }

    pub fn inverse(self) -> Self {
        let scale = (self.0.re * self.1.im - self.1.re * self.0.im).recip();
        Self(Complex64::new(self.1.im, -self.0.im) * scale, Complex64::new(-self.1.re, self.0.re) * scale)
    }

    pub fn transposed_times(self, value: Complex64) -> Complex64 {
        Complex64::new(super::dot(self.0, value), super::dot(self.1, value))
    }

    pub fn is_finite(self) -> bool {
        self.0.is_finite() && self.1.is_finite()
    }
}

impl Mul<Complex64> for Block {
    type Output = Complex64;
    fn mul(self, value: Complex64) -> Complex64 {
        self.0 * value.re + self.1 * value.im
    }
}

impl Mul for Block {
    type Output = Self;
    fn mul(self, other: Self) -> Self {
        Self(self * other.0, self * other.1)
    }
}
