//! The number-theoretic transform, of any power of two of values, onto any coset.
//!
//! [`twiddles`](super::twiddles) says how points and blocks are numbered.

use super::twiddles::{Twiddles, unit};
use super::{Fp, kernel};
use crate::parallel;

/// Transforms longer than this are halved first: the halves run in parallel and fit a cache.
const LEAF: usize = 1 << 14;

/// Replaces n coefficients (a power of two) by their values at `unit(n·block + i)`.
pub(super) fn forward(values: &mut [Fp], block: usize) {
    if values.len() <= LEAF {
        return with_twiddles(values.len(), block, |table, block| table.forward(values, block));
    }
    let (low, high) = split(values, unit(2 * block as u64));
    parallel::join(|| forward(low, 2 * block), || forward(high, 2 * block + 1));
}

/// Undoes [`forward`] of block 0.
pub(super) fn inverse(values: &mut [Fp]) {
    scaled_inverse(values, 0);
}

/// Undoes [`forward`] of any block, but for a factor `unit(block)`.
pub(super) fn scaled_inverse(values: &mut [Fp], block: usize) {
    // Running the butterflies backwards with the same twiddles inverts the transform at the
    // inverses of the points. There z^i is unit(block) · z^−(n − i), so that only mirrors the
    // coefficients, and saves a second table.
    backward(values, block, values.len().ilog2());
    values[0] *= unit(block as u64);
    values[1..].reverse();
}

fn backward(values: &mut [Fp], block: usize, halvings: u32) {
    if values.len() <= LEAF {
        let len = values.len();
        return with_twiddles(len, block, |table, block| table.backward(values, block, halvings));
    }
    let (low, high) = values.split_at_mut(values.len() / 2);
    parallel::join(
        || backward(low, 2 * block, halvings),
        || backward(high, 2 * block + 1, halvings),
    );
    let twiddle = unit(2 * block as u64);
    in_strips(low, high, |low, high| {
        kernel::sum_and_difference(low, high);
        kernel::scale(high, twiddle);
    });
}

/// Replaces a polynomial's values at the first n units by those at the next n. Its degree is
/// below n, apart from a known term `top · z^n`.
pub(super) fn advance(values: &mut [Fp], top: Fp) {
    inverse(values);
    // z^n is 1 at the first n units and −1 at the next n.
    values[0] -= top + top;
    forward(values, 1);
}

/// The points `x · unit(i)` for i below a power of two, prepared for many polynomials.
pub(super) struct Coset {
    x: Fp,
    len: usize,
    /// z^len, which is the same at all of the points.
    power: Fp,
    /// Only a short coset keeps them.
    twiddles: Option<Twiddles>,
}

impl Coset {
    pub(super) fn new(x: Fp, len: usize) -> Self {
        let twiddles = (len <= LEAF).then(|| Twiddles::of_coset(x, len));
        Self { x, len, power: x.squared(len.ilog2()), twiddles }
    }

    /// Sets `values` to those of the polynomial with `coefficients` and then `top`.
    pub(super) fn evaluate(&self, coefficients: &[Fp], top: Fp, values: &mut Vec<Fp>) {
        values.clear();
        let folded = fold(coefficients, self.len, self.power, values);
        if top != Fp::ZERO {
            let (turns, place) = (coefficients.len() / self.len, coefficients.len() % self.len);
            folded[place] += top * self.power.pow(turns as u128);
        }
        self.forward(values);
    }

    /// Replaces as many coefficients as there are points by their values.
    pub(super) fn forward(&self, values: &mut [Fp]) {
        if let Some(twiddles) = &self.twiddles {
            return twiddles.forward(values, 1);
        }
        let half = self.len / 2;
        let (low, high) = split(values, self.x.squared(half.ilog2()));
        parallel::join(
            || Self::new(self.x, half).forward(low),
            || Self::new(self.x * unit(half as u64), half).forward(high),
        );
    }
}

/// Appends the polynomial with `coefficients`, modulo z^len − `power`, and returns that part.
pub(super) fn fold<'a>(
    coefficients: &[Fp],
    len: usize,
    power: Fp,
    values: &'a mut Vec<Fp>,
) -> &'a mut [Fp] {
    let (lowest, higher) = coefficients.split_at(coefficients.len().min(len));
    let start = values.len();
    values.extend_from_slice(lowest);
    values.resize(start + len, Fp::ZERO);
    let mut factor = Fp::ONE;
    for chunk in higher.chunks(len) {
        factor *= power;
        kernel::add_scaled(&mut values[start..], factor, chunk);
    }
    &mut values[start..]
}

/// Calls `run` with a table for `block`, and with the block's number in that table.
fn with_twiddles(len: usize, block: usize, run: impl FnOnce(&Twiddles, usize)) {
    match Twiddles::shared(len, block) {
        Some(table) => run(table, block),
        None => run(&Twiddles::of_coset(unit((block * len) as u64), len), 1),
    }
}

/// The first level of a forward transform.
fn split(values: &mut [Fp], twiddle: Fp) -> (&mut [Fp], &mut [Fp]) {
    let (low, high) = values.split_at_mut(values.len() / 2);
    in_strips(low, high, |low, high| {
        kernel::scale(high, twiddle);
        kernel::sum_and_difference(low, high);
    });
    (low, high)
}

fn in_strips(low: &mut [Fp], high: &mut [Fp], step: impl Fn(&mut [Fp], &mut [Fp]) + Sync) {
    const STRIP: usize = 512;
    parallel::map(low.chunks_mut(LEAF).zip(high.chunks_mut(LEAF)), |(low, high)| {
        low.chunks_mut(STRIP).zip(high.chunks_mut(STRIP)).for_each(|(low, high)| step(low, high));
    });
}
