//! The endless sequence of evaluation points, and evaluation at any subset of them.
//!
//! Point i is `OFFSET · unit(i)`, so every aligned run of 2^k points is a coset of a subgroup and
//! one transform evaluates it.

use super::poly::{coset_values, horner};
use super::{Fp, Poly, kernel, ntt};

/// Moves the points away from 1 and −1, which are likely elements: the first 126 bits of π.
const OFFSET: Fp = Fp::reduce(0x3243_f6a8_885a_308d_3131_98a2_e037_0734);

/// The number of an evaluation point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Point(pub(crate) u64);

impl Point {
    pub(super) fn x(self) -> Fp {
        OFFSET * ntt::unit(self.0)
    }
}

/// The values at `len` points from `first`, where `len` is a power of two that divides `first`.
pub(crate) fn evaluate_run(poly: &Poly, first: Point, len: usize) -> Vec<Fp> {
    coset_values(poly.coefficients(), first.x(), len)
}

/// The values at `points`, which must be in increasing order.
pub(crate) fn evaluate(poly: &Poly, points: &[Point]) -> Vec<Fp> {
    let coefficients = poly.coefficients();
    if coefficients.len() <= 1 {
        return vec![poly.leading(); points.len()];
    }
    let bits = coefficients.len().next_power_of_two().ilog2();
    let runs = || points.chunk_by(|a, b| a.0 >> bits == b.0 >> bits);
    // Each run costs a pass over the polynomial, which is quadratic for points scattered far apart.
    // A remainder tree costs about as much as 4,096 passes.
    if runs().count().saturating_mul(coefficients.len()) / 4096 > points.len() + coefficients.len()
    {
        return poly.at_all(&points.iter().map(|point| point.x()).collect::<Vec<_>>());
    }
    let mut values = Vec::with_capacity(points.len());
    runs().for_each(|run| descend(coefficients, bits, run, &mut values));
    values
}

/// A transform pruned to the branches that hold `points`, all in one aligned run of 2^bits.
fn descend(coefficients: &[Fp], bits: u32, points: &[Point], values: &mut Vec<Fp>) {
    let (Some(first), Some(last)) = (points.first(), points.last()) else { return };
    if points.len() * coefficients.len() <= 32 || bits == 0 {
        return values.extend(points.iter().map(|point| horner(coefficients, point.x())));
    }
    let (start, half) = (first.0 >> bits << bits, 1 << (bits - 1));
    let x = Point(start).x();
    if first.0 - start < half && last.0 - start >= half && points.len() as u64 >= half / 32 {
        let run = coset_values(coefficients, x, 1 << bits);
        return values.extend(points.iter().map(|point| run[(point.0 - start) as usize]));
    }
    let (low, high) = coefficients.split_at(coefficients.len().min(half as usize));
    let (left, right) = points.split_at(points.partition_point(|point| point.0 - start < half));
    let twiddle = x.pow(half.into());
    for (points, twiddle) in [(left, twiddle), (right, -twiddle)] {
        if !points.is_empty() {
            let mut folded = low.to_vec();
            kernel::add_scaled(&mut folded, twiddle, high);
            descend(&folded, bits - 1, points, values);
        }
    }
}
