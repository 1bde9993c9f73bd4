//! The number-theoretic transform.
//!
//! Roots of unity are numbered in bit-reversed order: `unit(i)` is the product, over the set bits
//! j of i, of the primitive 2^(j+1)-th root. Then `unit(2i)² = unit(i)` and
//! `unit(2i + 1) = −unit(2i)`, so a polynomial reduced modulo z^n − unit(b) ("block b") splits into
//! blocks 2b and 2b + 1 with one twiddle, `unit(2b)`. No pass ever reorders anything.

use std::sync::{LazyLock, OnceLock};

use super::Fp;
#[cfg(target_arch = "x86_64")]
use super::ifma::{self, Ifma};
use super::kernel;
use crate::parallel;

/// Transforms longer than this are halved first: the halves run in parallel and fit a cache.
const LEAF: usize = 1 << 14;

/// The root of unity with number `index`.
pub(super) fn unit(index: u64) -> Fp {
    static BY_BYTE: LazyLock<Vec<Vec<Fp>>> =
        LazyLock::new(|| (0..8).map(|byte| units(Fp::ONE, 8 * byte, 8)).collect());
    let digits = index.to_le_bytes().into_iter().zip(BY_BYTE.iter());
    let factors = digits.filter(|(digit, _)| *digit != 0);
    factors.map(|(digit, table)| table[usize::from(digit)]).reduce(|a, b| a * b).unwrap_or(Fp::ONE)
}

/// `factor · unit(i << shift)` for every i below 2^bits.
fn units(factor: Fp, shift: u32, bits: u32) -> Vec<Fp> {
    let squares = std::iter::successors(Some(Fp::root_of_unity(shift + bits)), |&r| Some(r * r));
    let roots: Vec<Fp> = squares.take(bits as usize).collect();
    let mut table = Vec::with_capacity(1 << bits);
    table.push(factor);
    for &root in roots.iter().rev() {
        let half = table.len();
        table.extend_from_within(..);
        kernel::scale(&mut table[half..], root);
    }
    table
}

/// Twiddles `factor · unit(2b)`, built on first use and shared by all threads.
struct Twiddles {
    factor: Fp,
    by_size: [OnceLock<Vec<Fp>>; usize::BITS as usize],
}

impl Twiddles {
    const fn new(factor: Fp) -> Self {
        Self { factor, by_size: [const { OnceLock::new() }; usize::BITS as usize] }
    }

    /// Enough of them to transform `len` values in `block`.
    fn covering(&self, len: usize, block: usize) -> &[Fp] {
        let bits = ((block + 1) * len / 2).next_power_of_two().ilog2().max(8);
        self.by_size[bits as usize].get_or_init(|| units(self.factor, 1, bits))
    }
}

static PORTABLE: Twiddles = Twiddles::new(Fp::ONE);
#[cfg(target_arch = "x86_64")]
static VECTOR: Twiddles = Twiddles::new(ifma::TWIDDLE_FACTOR);

/// Replaces n coefficients (a power of two) by their values at `unit(n·block + i)`.
pub(super) fn forward(values: &mut [Fp], block: usize) {
    // The last leaf's table covers all the others, so one transform builds at most one table.
    forward_within(values, block, (values.len(), block));
}

fn forward_within(values: &mut [Fp], block: usize, whole: (usize, usize)) {
    if values.len() > LEAF {
        let (low, high) = values.split_at_mut(values.len() / 2);
        let twiddle = unit(2 * block as u64);
        in_strips(low, high, |low, high| {
            kernel::scale(high, twiddle);
            sum_and_difference(low, high);
        });
        parallel::join(
            || forward_within(low, 2 * block, whole),
            || forward_within(high, 2 * block + 1, whole),
        );
        return;
    }
    #[cfg(target_arch = "x86_64")]
    if let Some(ifma) = Ifma::detect().filter(|_| values.len() >= ifma::SHORTEST_TRANSFORM) {
        return ifma.forward(values, block, VECTOR.covering(whole.0, whole.1));
    }
    portable_forward(values, block, PORTABLE.covering(whole.0, whole.1));
}

/// Undoes [`forward`] of block 0.
pub(super) fn inverse(values: &mut [Fp]) {
    // Running the butterflies backwards with the same twiddles inverts the transform at the
    // inverse roots of unity, which only mirrors the coefficients. That saves a second table.
    let len = values.len();
    backward(values, 0, len, Fp::inverse_power_of_two(len.ilog2()));
    values[1..].reverse();
}

fn backward(values: &mut [Fp], block: usize, whole: usize, scale: Fp) {
    if values.len() > LEAF {
        let (low, high) = values.split_at_mut(values.len() / 2);
        parallel::join(
            || backward(low, 2 * block, whole, scale),
            || backward(high, 2 * block + 1, whole, scale),
        );
        let twiddle = unit(2 * block as u64);
        in_strips(low, high, |low, high| {
            sum_and_difference(low, high);
            kernel::scale(high, twiddle);
        });
        return;
    }
    #[cfg(target_arch = "x86_64")]
    if let Some(ifma) = Ifma::detect().filter(|_| values.len() >= ifma::SHORTEST_TRANSFORM) {
        return ifma.backward(values, block, VECTOR.covering(whole, 0), scale);
    }
    portable_backward(values, block, PORTABLE.covering(whole, 0));
    kernel::scale(values, scale);
}

/// Given a polynomial's values at the first n units, its values at the next n. Its degree is
/// below n, apart from a known term `top · z^n`.
pub(super) fn next_values(values: &[Fp], top: Fp) -> Vec<Fp> {
    let mut next = values.to_vec();
    inverse(&mut next);
    // z^n is 1 at the first n units and −1 at the next n.
    next[0] -= top + top;
    forward(&mut next, 1);
    next
}

fn in_strips(low: &mut [Fp], high: &mut [Fp], step: impl Fn(&mut [Fp], &mut [Fp])) {
    const STRIP: usize = 512;
    low.chunks_mut(STRIP).zip(high.chunks_mut(STRIP)).for_each(|(low, high)| step(low, high));
}

fn sum_and_difference(low: &mut [Fp], high: &mut [Fp]) {
    for (x, y) in low.iter_mut().zip(high) {
        (*x, *y) = (*x + *y, *x - *y);
    }
}

/// One level of butterflies on blocks of `2 * half` values.
#[inline(always)]
fn level(
    values: &mut [Fp],
    half: usize,
    block: usize,
    twiddles: &[Fp],
    butterfly: impl Fn(Fp, Fp, Fp) -> (Fp, Fp),
) {
    let first = block * (values.len() / (2 * half));
    for (chunk, &twiddle) in values.chunks_exact_mut(2 * half).zip(&twiddles[first..]) {
        let (low, high) = chunk.split_at_mut(half);
        for (x, y) in low.iter_mut().zip(high) {
            (*x, *y) = butterfly(*x, *y, twiddle);
        }
    }
}

fn portable_forward(values: &mut [Fp], block: usize, twiddles: &[Fp]) {
    for bit in (0..values.len().ilog2()).rev() {
        level(values, 1 << bit, block, twiddles, |x, y, twiddle| {
            let product = y * twiddle;
            (x + product, x - product)
        });
    }
}

fn portable_backward(values: &mut [Fp], block: usize, twiddles: &[Fp]) {
    for bit in 0..values.len().ilog2() {
        level(values, 1 << bit, block, twiddles, |x, y, twiddle| (x + y, (x - y) * twiddle));
    }
}
