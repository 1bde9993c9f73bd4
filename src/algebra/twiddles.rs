//! Roots of unity, and tables of them that run short transforms on the best path there is.
//!
//! Roots are numbered in bit-reversed order: `unit(i)` is the product, over the set bits j of i, of
//! the primitive 2^(j+1)-th root. Then `unit(2i)² = unit(i)` and `unit(2i + 1) = −unit(2i)`, so a
//! polynomial reduced modulo z^n − unit(b) ("block b") splits into blocks 2b and 2b + 1 with one
//! twiddle, `unit(2b)`. No pass ever reorders anything.

use std::sync::{LazyLock, OnceLock};

#[cfg(target_arch = "x86_64")]
use super::fma::{self, Fma, Limbs};
#[cfg(target_arch = "x86_64")]
use super::ifma::{self, Ifma};
use super::{Fp, kernel};

/// Shared tables have from 2^8 to 2^17 twiddles, and take 6 MB together. Blocks beyond them make
/// their own, which adds about a seventh to a transform.
const SHARED_BITS: std::ops::RangeInclusive<u32> = 8..=17;
const SIZES: usize = *SHARED_BITS.end() as usize + 1;

/// The root of unity with number `index`.
pub(super) fn unit(index: u64) -> Fp {
    static BY_BYTE: LazyLock<Vec<Vec<Fp>>> =
        LazyLock::new(|| (0..8).map(|byte| units(8 * byte, 8)).collect());
    let digits = index.to_le_bytes().into_iter().zip(BY_BYTE.iter());
    let factors = digits.filter(|(digit, _)| *digit != 0);
    factors.map(|(digit, table)| table[usize::from(digit)]).reduce(|a, b| a * b).unwrap_or(Fp::ONE)
}

/// `unit(i << shift)` for every i below 2^bits.
fn units(shift: u32, bits: u32) -> Vec<Fp> {
    let squares = std::iter::successors(Some(Fp::root_of_unity(shift + bits)), |&r| Some(r * r));
    let roots: Vec<Fp> = squares.take(bits as usize).collect();
    let mut table = Vec::with_capacity(1 << bits);
    table.push(Fp::ONE);
    for &root in roots.iter().rev() {
        let half = table.len();
        table.extend_from_within(..);
        kernel::scale(&mut table[half..], root);
    }
    table
}

/// The size of the shared table that has `count` twiddles.
fn bits_for(count: usize) -> u32 {
    count.next_power_of_two().ilog2().max(*SHARED_BITS.start())
}

/// Twiddles whose block 1 has the `len` points `x · unit(i)`.
pub(super) fn coset_twiddles(mut x: Fp, len: usize) -> Vec<Fp> {
    static UNITS: [OnceLock<Vec<Fp>>; SIZES] = [const { OnceLock::new() }; SIZES];
    let bits = bits_for(len / 2);
    let units = UNITS[bits as usize].get_or_init(|| units(1, bits));
    let mut twiddles = vec![Fp::ZERO; len];
    for blocks in (0..len.ilog2()).rev().map(|depth| 1 << depth) {
        let level = &mut twiddles[blocks..2 * blocks];
        level.copy_from_slice(&units[..blocks]);
        kernel::scale(level, x);
        x *= x;
    }
    twiddles
}

/// The twiddle of each block, in the form that one path needs.
pub(super) enum Twiddles {
    Portable(Vec<Fp>),
    #[cfg(target_arch = "x86_64")]
    Ifma(Ifma, Vec<Fp>),
    #[cfg(target_arch = "x86_64")]
    Fma(Fma, Vec<Limbs>),
}

impl Twiddles {
    /// For transforms of at least `len` values.
    #[cfg_attr(not(target_arch = "x86_64"), expect(unused_mut, unused_variables))]
    fn new(mut values: Vec<Fp>, len: usize) -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(ifma) = Ifma::detect().filter(|_| len >= ifma::SHORTEST_TRANSFORM) {
            kernel::scale(&mut values, ifma::TWIDDLE_FACTOR);
            return Self::Ifma(ifma, values);
        } else if let Some(fma) = Fma::detect().filter(|_| len >= fma::SHORTEST_TRANSFORM) {
            return Self::Fma(fma, fma.twiddles(&values));
        }
        Self::Portable(values)
    }

    /// A shared table for `len` values in `block`, unless that lies too far out.
    pub(super) fn shared(len: usize, block: usize) -> Option<&'static Self> {
        /// Transforms this long suit every path.
        const LONG: usize = 16;
        static TABLES: [[OnceLock<Twiddles>; SIZES]; 2] =
            [const { [const { OnceLock::new() }; SIZES] }; 2];
        let bits = bits_for((block + 1) * len / 2);
        let table = TABLES[usize::from(len >= LONG)].get(bits as usize)?;
        Some(table.get_or_init(|| Self::new(units(1, bits), len)))
    }

    /// A table whose block 1 has the `len` points `x · unit(i)`.
    pub(super) fn of_coset(x: Fp, len: usize) -> Self {
        Self::new(coset_twiddles(x, len), len)
    }

    /// Replaces coefficients by their values in `block`.
    pub(super) fn forward(&self, values: &mut [Fp], block: usize) {
        match self {
            Self::Portable(twiddles) => {
                for depth in 0..values.len().ilog2() {
                    level(values, depth, block, twiddles, |x, y, twiddle| {
                        let product = y * twiddle;
                        (x + product, x - product)
                    });
                }
            }
            #[cfg(target_arch = "x86_64")]
            Self::Ifma(ifma, twiddles) => ifma.forward(values, block, twiddles),
            #[cfg(target_arch = "x86_64")]
            Self::Fma(fma, twiddles) => fma.forward(values, block, twiddles),
        }
    }

    /// Runs the levels of [`forward`](Self::forward) backwards, and divides by 2^`halvings`.
    pub(super) fn backward(&self, values: &mut [Fp], block: usize, halvings: u32) {
        match self {
            Self::Portable(twiddles) => {
                for depth in (0..values.len().ilog2()).rev() {
                    level(values, depth, block, twiddles, |x, y, w| (x + y, (x - y) * w));
                }
                values.iter_mut().for_each(|value| *value = value.halved(halvings));
            }
            #[cfg(target_arch = "x86_64")]
            Self::Ifma(ifma, twiddles) => {
                ifma.backward(values, block, twiddles, Fp::ONE.halved(halvings));
            }
            #[cfg(target_arch = "x86_64")]
            Self::Fma(fma, twiddles) => {
                fma.backward(values, block, twiddles, Fp::ONE.halved(halvings));
            }
        }
    }
}

/// One level of butterflies, on the 2^depth parts of `block`.
#[inline(always)]
fn level(
    values: &mut [Fp],
    depth: u32,
    block: usize,
    twiddles: &[Fp],
    butterfly: impl Fn(Fp, Fp, Fp) -> (Fp, Fp),
) {
    let (half, mut rest) = (values.len() >> (depth + 1), values);
    let mut twiddles = &twiddles[block << depth..][..1 << depth];
    if block == 0 {
        let (low, high) = rest.split_at_mut(half);
        kernel::sum_and_difference(low, high);
        (rest, twiddles) = (&mut rest[2 * half..], &twiddles[1..]);
    }
    if half == 1 {
        for ([x, y], &twiddle) in rest.as_chunks_mut().0.iter_mut().zip(twiddles) {
            (*x, *y) = butterfly(*x, *y, twiddle);
        }
        return;
    }
    for (part, &twiddle) in rest.chunks_mut(2 * half).zip(twiddles) {
        let (low, high) = part.split_at_mut(half);
        for (x, y) in low.iter_mut().zip(high) {
            (*x, *y) = butterfly(*x, *y, twiddle);
        }
    }
}

/// Where vector code can do so, replaces runs of n terms c by the values of the product of z + c
/// at the first n units. Returns n, which is at most `degree`.
#[cfg(target_arch = "x86_64")]
pub(super) fn products(terms: &mut [Fp], degree: usize) -> Option<usize> {
    match Twiddles::shared(terms.len(), 0)? {
        Twiddles::Fma(fma, twiddles) => Some(fma.products(terms, degree, twiddles)),
        _ => None,
    }
}
