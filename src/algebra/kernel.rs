//! Element-wise loops over slices of the field, and the choice of vector code at run time.
//!
//! The vector path takes the longest prefix that it can and the portable loop the rest. Both give
//! fully reduced elements, so results are the same bytes on every machine.

use super::Fp;
#[cfg(target_arch = "x86_64")]
use super::{fma::Fma, ifma::Ifma};

/// Runs a vector kernel where the processor has one, and says how many elements it covered.
macro_rules! vector_prefix {
    ($kernel:ident($($argument:expr),*)) => {{
        #[cfg(target_arch = "x86_64")]
        let done = match Ifma::detect() {
            Some(ifma) => ifma.$kernel($($argument),*),
            None => Fma::detect().map_or(0, |fma| fma.$kernel($($argument),*)),
        };
        #[cfg(not(target_arch = "x86_64"))]
        let done = 0;
        done
    }};
}

/// `values[i] *= factors[i]`
pub(super) fn mul(values: &mut [Fp], factors: &[Fp]) {
    let done = vector_prefix!(mul(values, factors));
    for (value, &factor) in values[done..].iter_mut().zip(&factors[done..]) {
        *value *= factor;
    }
}

/// `sums[i] += a[i] * b[i]`
pub(super) fn add_products(sums: &mut [Fp], a: &[Fp], b: &[Fp]) {
    let done = vector_prefix!(add_products(sums, a, b));
    for ((sum, &a), &b) in sums[done..].iter_mut().zip(&a[done..]).zip(&b[done..]) {
        *sum += a * b;
    }
}

/// `sums[i] += factor * terms[i]`, as far as the shorter slice goes.
pub(super) fn add_scaled(sums: &mut [Fp], factor: Fp, terms: &[Fp]) {
    let done = vector_prefix!(add_scaled(sums, factor, terms));
    for (sum, &term) in sums[done..].iter_mut().zip(&terms[done..]) {
        *sum += factor * term;
    }
}

/// `values[i] *= factor`
pub(super) fn scale(values: &mut [Fp], factor: Fp) {
    if factor == Fp::ONE {
        return;
    }
    let done = vector_prefix!(scale(values, factor));
    for value in &mut values[done..] {
        *value *= factor;
    }
}

/// `values[i] *= x^i`
pub(super) fn scale_by_powers(values: &mut [Fp], x: Fp) {
    const STRIDE: usize = 32;
    let mut powers = [Fp::ZERO; STRIDE];
    let mut step = Fp::ONE;
    for power in powers.iter_mut().take(values.len()) {
        *power = step;
        step *= x;
    }
    for (index, chunk) in values.chunks_mut(STRIDE).enumerate() {
        if index > 0 {
            scale(&mut powers, step);
        }
        mul(chunk, &powers);
    }
}

/// `(low[i], high[i]) = (low[i] + high[i], low[i] − high[i])`
pub(super) fn sum_and_difference(low: &mut [Fp], high: &mut [Fp]) {
    for (x, y) in low.iter_mut().zip(high) {
        (*x, *y) = (*x + *y, *x - *y);
    }
}
