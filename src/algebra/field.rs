//! The prime field GF(p), p = 463·2^118 + 1.
//!
//! An element x is stored as x·2^128 mod p (Montgomery form), always fully reduced.

use std::ops::{Add, AddAssign, Mul, MulAssign, Neg, Sub, SubAssign};

/// The odd part of p − 1.
pub(super) const COFACTOR: u64 = 463;
/// The power of two in p − 1.
pub(super) const TWO_ADICITY: u32 = 118;
pub(super) const P: u128 = ((COFACTOR as u128) << TWO_ADICITY) + 1;

/// 2^256 mod p: multiplying by it enters Montgomery form.
const R_SQUARED: u128 = {
    let (mut value, mut doublings) = (1, 0);
    while doublings < 256 {
        value = (value << 1) % P;
        doublings += 1;
    }
    value
};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(transparent)]
pub(crate) struct Fp(u128);

impl Fp {
    pub(crate) const ZERO: Self = Self(0);
    pub(crate) const ONE: Self = Self::reduce(1);
    /// Generates the whole multiplicative group.
    pub(super) const GENERATOR: Self = Self::reduce(3);

    /// `value` as an element, unless it is p or more.
    pub(crate) const fn new(value: u128) -> Option<Self> {
        if value < P { Some(Self::reduce(value)) } else { None }
    }

    /// `value` modulo p.
    pub(crate) const fn reduce(value: u128) -> Self {
        Self(montgomery(value, R_SQUARED))
    }

    pub(crate) const fn value(self) -> u128 {
        montgomery(self.0, 1)
    }

    /// The stored form, x·2^128 mod p.
    #[cfg(target_arch = "x86_64")]
    pub(super) const fn stored(self) -> u128 {
        self.0
    }

    pub(super) const fn pow(self, mut exponent: u128) -> Self {
        let (mut result, mut base) = (Self::ONE.0, self.0);
        while exponent > 0 {
            if exponent & 1 == 1 {
                result = montgomery(result, base);
            }
            base = montgomery(base, base);
            exponent >>= 1;
        }
        Self(result)
    }

    /// The multiplicative inverse; zero for zero.
    pub(super) const fn inverse(self) -> Self {
        self.pow(P - 2)
    }

    /// The element to the power 2^times.
    pub(super) fn squared(self, times: u32) -> Self {
        (0..times).fold(self, |x, _| x * x)
    }

    /// The element divided by 2^times, for up to 54 times. That power divides p − 1, so
    /// subtracting (the low bits)·p clears those bits.
    #[inline(always)]
    pub(super) fn halved(self, times: u32) -> Self {
        let low = self.0 as u64 & ((1 << times) - 1);
        let multiple = low * ((P >> 64) as u64 >> times);
        Self(lift((self.0 >> (times % 64)).wrapping_sub(u128::from(multiple) << 64)))
    }

    /// A primitive 2^k-th root of unity. Each is the square of the next.
    pub(super) const fn root_of_unity(k: u32) -> Self {
        Self::GENERATOR.pow((P - 1) >> k)
    }
}

/// Inverts every element with one exponentiation. A zero among them makes all results zero.
pub(super) fn invert_all(values: &mut [Fp]) {
    let mut product = Fp::ONE;
    let mut prefixes = Vec::with_capacity(values.len());
    for &value in values.iter() {
        prefixes.push(product);
        product *= value;
    }
    let mut inverse = product.inverse();
    for (value, prefix) in values.iter_mut().zip(prefixes).rev() {
        (*value, inverse) = (inverse * prefix, inverse * *value);
    }
}

/// a·b·2^−128 mod p, for any `a` and `b < p`.
#[inline(always)]
const fn montgomery(a: u128, b: u128) -> u128 {
    const LOW: u128 = u64::MAX as u128;
    const P_HIGH: u128 = P >> 64;
    let (a0, a1, b0, b1) = (a & LOW, a >> 64, b & LOW, b >> 64);
    let low = a0.wrapping_mul(b0);
    let cross = a1.wrapping_mul(b0).wrapping_add(low >> 64);
    let middle = a0.wrapping_mul(b1).wrapping_add(cross & LOW);
    let high = a1.wrapping_mul(b1).wrapping_add(cross >> 64).wrapping_add(middle >> 64);
    // p is 1 modulo 2^64, so subtracting (lowest word)·p clears that word with one multiplication.
    let first = (low & LOW).wrapping_mul(P_HIGH);
    let (word, borrow) = (middle as u64).overflowing_sub(first as u64);
    let second = (word as u128).wrapping_mul(P_HIGH).wrapping_add((first >> 64) + borrow as u128);
    lift(high.wrapping_sub(second))
}

/// Maps a two's-complement value in [−p, p) to [0, p), without a branch to mispredict.
#[inline(always)]
const fn lift(value: u128) -> u128 {
    value.wrapping_add(P & ((value as i128 >> 127) as u128))
}

impl Add for Fp {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(lift(self.0.wrapping_add(other.0).wrapping_sub(P)))
    }
}

impl Sub for Fp {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(lift(self.0.wrapping_sub(other.0)))
    }
}

impl Mul for Fp {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self(montgomery(self.0, other.0))
    }
}

impl Neg for Fp {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self::ZERO - self
    }
}

impl AddAssign for Fp {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Fp {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl MulAssign for Fp {
    #[inline(always)]
    fn mul_assign(&mut self, other: Self) {
        *self = *self * other;
    }
}

impl From<usize> for Fp {
    fn from(value: usize) -> Self {
        Self::reduce(value as u128)
    }
}

impl std::fmt::Debug for Fp {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.value().fmt(f)
    }
}
