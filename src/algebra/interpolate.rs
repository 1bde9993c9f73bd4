//! Rational interpolation that extends as samples arrive (an interpolant basis, after Beckermann
//! and Labahn).
//!
//! The pairs (P, Q) that fit all samples so far are the combinations of two rows. Each sample
//! raises the degree of one row by one. Once a row is the true fraction it fits every new sample as
//! it is, so only the other row grows: the gap between their degrees counts the samples that
//! verified it.

use super::poly::{SCHOOLBOOK, spectrum};
use super::{Fp, Point, Poly, evaluate, kernel, ntt};
use crate::parallel;

/// Samples taken one by one at the leaves of the recursion.
const LEAF: usize = 48;
/// Coefficients or samples that are worth a thread.
const PARALLEL: usize = 256;
/// A fraction with d free coefficients is accepted after d + 2 samples.
const VERIFYING_SAMPLES: i64 = 2;

/// The condition P/Q = `numerator`/`denominator` at one point. Either value may be zero.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub(crate) point: Point,
    pub(crate) numerator: Fp,
    pub(crate) denominator: Fp,
}

pub(crate) struct Interpolant {
    /// The basis is the product of these, last times ... times first. Sizes fall geometrically, so
    /// a small batch never pays for multiplying the large factors.
    factors: Vec<Basis>,
    /// For each row, the bound max(deg P, deg Q + excess).
    degrees: [i64; 2],
    excess: i64,
}

impl Interpolant {
    /// Looks for the fraction whose numerator's degree exceeds its denominator's by `excess`.
    pub(crate) fn new(excess: i64) -> Self {
        Self { factors: Vec::new(), degrees: [0, excess], excess }
    }

    /// Adds samples, in increasing order, at points that were not used before.
    pub(crate) fn extend(&mut self, samples: &[Sample]) {
        let points: Vec<Point> = samples.iter().map(|sample| sample.point).collect();
        let mut residuals = [
            samples.iter().map(|sample| sample.denominator).collect(),
            samples.iter().map(|sample| -sample.numerator).collect::<Vec<_>>(),
        ];
        for factor in &self.factors {
            residuals = factor.apply(&points, [&residuals[0], &residuals[1]]);
        }
        let mut newest = Basis::solve(&points, [&residuals[0], &residuals[1]], &mut self.degrees);
        while let Some(older) = self.factors.pop_if(|older| older.samples <= 2 * newest.samples) {
            newest = newest.times(&older);
        }
        self.factors.push(newest);
    }

    /// Numerator and denominator, up to a common constant, once further samples have verified them.
    pub(crate) fn fraction(&self) -> Option<[Poly; 2]> {
        let row = usize::from(self.degrees[1] < self.degrees[0]);
        let degree = self.degrees[row];
        if self.degrees[1 - row] - degree < VERIFYING_SAMPLES || degree < self.excess.max(0) {
            return None;
        }
        let mut factors = self.factors.iter().rev();
        let newest = factors.next()?.rows[row].clone();
        Some(factors.fold(newest, |row, older| older.combine(&[row]).remove(0)))
    }
}

struct Basis {
    rows: Vec<[Poly; 2]>,
    samples: usize,
}

impl Basis {
    /// The basis whose rows cancel `residuals`, which say how far each present row misses each point.
    fn solve(points: &[Point], residuals: [&[Fp]; 2], degrees: &mut [i64; 2]) -> Self {
        if points.len() <= LEAF {
            return Self::solve_one_by_one(points, residuals, degrees);
        }
        let half = split(points.len());
        let first = Self::solve(&points[..half], residuals.map(|r| &r[..half]), degrees);
        let rest = first.apply(&points[half..], residuals.map(|r| &r[half..]));
        Self::solve(&points[half..], [&rest[0], &rest[1]], degrees).times(&first)
    }

    fn solve_one_by_one(points: &[Point], residuals: [&[Fp]; 2], degrees: &mut [i64; 2]) -> Self {
        // A row is its residuals, then its two polynomials interleaved, so that one pass updates
        // all three and multiplying by z is a shift by two.
        let len = points.len();
        let xs: Vec<Fp> = points.iter().map(|point| point.x()).collect();
        let mut rows = [[Fp::ONE, Fp::ZERO], [Fp::ZERO, Fp::ONE]].map(Vec::from);
        rows.iter_mut()
            .zip(residuals)
            .for_each(|(row, r)| drop(row.splice(..0, r.iter().copied())));
        let mut scratch = Vec::new();
        for (i, &x) in xs.iter().enumerate() {
            let missing = (0..2).filter(|&row| rows[row][i] != Fp::ZERO);
            let Some(lowest) = missing.min_by_key(|&row| degrees[row]) else { continue };
            let [first, second] = &mut rows;
            let (pivot, other) = if lowest == 0 { (first, second) } else { (second, first) };
            // Cross-multiplying needs no inverse, and rows matter only up to a constant.
            let (own, theirs) = (pivot[i], other[i]);
            other.resize(other.len().max(pivot.len()), Fp::ZERO);
            kernel::scale(&mut other[i + 1..], own);
            kernel::add_scaled(&mut other[i + 1..], -theirs, &pivot[i + 1..]);
            // The pivot row is multiplied by z − x.
            scratch.clear();
            scratch.extend(xs[i + 1..].iter().map(|&later| later - x));
            kernel::mul(&mut pivot[i + 1..len], &scratch);
            scratch.clear();
            scratch.extend_from_slice(&pivot[len..]);
            pivot.splice(len..len, [Fp::ZERO; 2]);
            kernel::add_scaled(&mut pivot[len..], -x, &scratch);
            degrees[lowest] += 1;
        }
        let column = |row: &[Fp]| Poly::new(row.iter().step_by(2).copied().collect());
        let rows = rows.iter().map(|row| [column(&row[len..]), column(&row[len + 1..])]).collect();
        Self { rows, samples: len }
    }

    /// The residuals at `points` after changing to this basis.
    fn apply(&self, points: &[Point], residuals: [&[Fp]; 2]) -> [Vec<Fp>; 2] {
        let row = |[left, right]: &[Poly; 2]| {
            let mut sum = evaluate(left, points);
            kernel::mul(&mut sum, residuals[0]);
            kernel::add_products(&mut sum, &evaluate(right, points), residuals[1]);
            sum
        };
        parallel::join_if(self.samples >= PARALLEL, || row(&self.rows[0]), || row(&self.rows[1]))
            .into()
    }

    fn times(&self, older: &Self) -> Self {
        Self { rows: older.combine(&self.rows), samples: self.samples + older.samples }
    }

    /// Each of `weights` times this matrix.
    fn combine(&self, weights: &[[Poly; 2]]) -> Vec<[Poly; 2]> {
        let longest =
            |rows: &[[Poly; 2]]| rows.iter().flatten().map(Poly::degree).max().unwrap_or(0);
        let (ours, theirs) = (longest(&self.rows), longest(weights));
        if ours.min(theirs) < SCHOOLBOOK / 2 {
            let entry = |[a, b]: &[Poly; 2], column: usize| {
                a.mul(&self.rows[0][column]).add(&b.mul(&self.rows[1][column]))
            };
            return weights.iter().map(|row| [entry(row, 0), entry(row, 1)]).collect();
        }
        let len = (ours + theirs + 1).next_power_of_two();
        let spectra = |row: &[Poly; 2]| both(len, |i| spectrum(row[i].coefficients(), len));
        let own = [spectra(&self.rows[0]), spectra(&self.rows[1])];
        let row = |[a, b]: [Vec<Fp>; 2]| {
            both(len, |column| {
                let mut sum = a.clone();
                kernel::mul(&mut sum, &own[0][column]);
                kernel::add_products(&mut sum, &b, &own[1][column]);
                ntt::inverse(&mut sum);
                sum.truncate(ours + theirs + 1);
                sum.shrink_to_fit();
                Poly::new(sum)
            })
        };
        weights.iter().map(spectra).map(row).collect()
    }
}

fn both<T: Send>(size: usize, f: impl Fn(usize) -> T + Sync) -> [T; 2] {
    parallel::join_if(size >= PARALLEL, || f(0), || f(1)).into()
}

/// Where to halve `len` samples: just under a power of two, so that the degrees in the
/// first half's subtree nearly fill their transforms.
fn split(len: usize) -> usize {
    const UNIT: usize = 30;
    UNIT << ((len - 1) / UNIT).ilog2()
}
