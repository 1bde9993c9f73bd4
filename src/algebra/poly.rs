//! Dense polynomials: products, division, and evaluation at arbitrary points.
//!
//! Coefficients run from the constant term up, and the last one is never zero.

use super::field::invert_all;
use super::{Fp, kernel, ntt};
use crate::parallel;

/// With a factor this short, the schoolbook product beats three transforms.
pub(super) const SCHOOLBOOK: usize = 16;
/// Subtrees with this many roots are worth a thread.
const PARALLEL: usize = 1024;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Poly(Vec<Fp>);

impl Poly {
    pub(super) fn new(mut coefficients: Vec<Fp>) -> Self {
        while coefficients.last() == Some(&Fp::ZERO) {
            coefficients.pop();
        }
        Self(coefficients)
    }

    /// The product of z − r over `roots`: their characteristic polynomial.
    pub(crate) fn from_roots(roots: &[Fp]) -> Self {
        if roots.len() <= SCHOOLBOOK {
            return Self(expand(roots));
        }
        // Padding with roots at zero completes the tree, and only shifts the coefficients.
        let len = roots.len().next_power_of_two();
        let mut values = vec![Fp::ZERO; len];
        product_values(roots, &mut values);
        ntt::inverse(&mut values);
        values[0] -= Fp::ONE;
        values.drain(..len - roots.len());
        values.push(Fp::ONE);
        values.shrink_to_fit();
        Self(values)
    }

    pub(super) fn coefficients(&self) -> &[Fp] {
        &self.0
    }

    /// The degree; zero for the zero polynomial too.
    pub(crate) fn degree(&self) -> usize {
        self.0.len().saturating_sub(1)
    }

    /// The leading coefficient; zero for the zero polynomial.
    pub(crate) fn leading(&self) -> Fp {
        self.0.last().copied().unwrap_or_default()
    }

    pub(super) fn at(&self, x: Fp) -> Fp {
        horner(&self.0, x)
    }

    /// The values at any points, by a remainder tree.
    pub(super) fn at_all(&self, xs: &[Fp]) -> Vec<Fp> {
        if xs.len().min(self.0.len()) <= 4 * SCHOOLBOOK {
            return xs.iter().map(|&x| self.at(x)).collect();
        }
        let mut values = Vec::with_capacity(xs.len());
        ProductTree::new(xs).evaluate(self, &mut values);
        values
    }

    pub(super) fn derivative(&self) -> Self {
        Self::new(self.0.iter().enumerate().skip(1).map(|(i, &c)| c * Fp::from(i)).collect())
    }

    pub(super) fn add(&self, other: &Self) -> Self {
        let (long, short) =
            if self.0.len() < other.0.len() { (other, self) } else { (self, other) };
        let mut sum = long.0.clone();
        sum.iter_mut().zip(&short.0).for_each(|(sum, &term)| *sum += term);
        Self::new(sum)
    }

    pub(super) fn mul(&self, other: &Self) -> Self {
        Self(product(&self.0, &other.0))
    }

    /// The quotient by a polynomial that is not zero.
    pub(super) fn div(&self, divisor: &Self) -> Self {
        let len = (self.0.len() + 1).saturating_sub(divisor.0.len());
        if len == 0 {
            return Self::default();
        }
        let top = |poly: &Self| poly.0.iter().rev().take(len).copied().collect::<Vec<_>>();
        let mut quotient = product(&top(self), &reciprocal(&top(divisor), len));
        quotient.truncate(len);
        quotient.reverse();
        Self::new(quotient)
    }

    pub(super) fn rem(&self, divisor: &Self) -> Self {
        let multiple = self.div(divisor).mul(divisor);
        let mut rest: Vec<Fp> = self.0.iter().take(divisor.degree()).copied().collect();
        rest.iter_mut().zip(multiple.0).for_each(|(rest, term)| *rest -= term);
        Self::new(rest)
    }

    /// The polynomial at z + `shift`, by one convolution with the exponential series.
    pub(super) fn shifted(&self, shift: Fp) -> Self {
        let len = self.0.len();
        let mut factorials = vec![Fp::ONE; len];
        for i in 1..len {
            factorials[i] = factorials[i - 1] * Fp::from(i);
        }
        let mut weighted = self.0.clone();
        kernel::mul(&mut weighted, &factorials);
        weighted.reverse();
        let mut inverses = factorials;
        invert_all(&mut inverses);
        let mut exponential = inverses.clone();
        kernel::scale_by_powers(&mut exponential, shift);
        let mut result = product(&weighted, &exponential);
        result.truncate(len);
        result.reverse();
        kernel::mul(&mut result, &inverses);
        Self(result)
    }
}

pub(super) fn horner(coefficients: &[Fp], x: Fp) -> Fp {
    coefficients.iter().rev().fold(Fp::ZERO, |sum, &c| sum * x + c)
}

/// The values at the first `len` units, where `len` is a power of two that the coefficients fit.
pub(super) fn spectrum(coefficients: &[Fp], len: usize) -> Vec<Fp> {
    let mut values = Vec::with_capacity(len);
    values.extend_from_slice(coefficients);
    values.resize(len, Fp::ZERO);
    ntt::forward(&mut values, 0);
    values
}

/// The values at `x · unit(i)` for i below `len`, a power of two.
pub(super) fn coset_values(coefficients: &[Fp], x: Fp, len: usize) -> Vec<Fp> {
    // z^len is the same at all of these points, so the polynomial folds to `len` coefficients.
    let mut chunks = coefficients.chunks(len);
    let mut values = Vec::with_capacity(len);
    values.extend_from_slice(chunks.next().unwrap_or_default());
    let (step, mut power) = (x.pow(len as u128), Fp::ONE);
    for chunk in chunks {
        power *= step;
        kernel::add_scaled(&mut values, power, chunk);
    }
    kernel::scale_by_powers(&mut values, x);
    values.resize(len, Fp::ZERO);
    ntt::forward(&mut values, 0);
    values
}

fn product(a: &[Fp], b: &[Fp]) -> Vec<Fp> {
    let (short, long) = if a.len() < b.len() { (a, b) } else { (b, a) };
    if short.is_empty() {
        return Vec::new();
    }
    let len = a.len() + b.len() - 1;
    if short.len() <= SCHOOLBOOK {
        let mut result = vec![Fp::ZERO; len];
        for (i, &factor) in short.iter().enumerate() {
            kernel::add_scaled(&mut result[i..], factor, long);
        }
        return result;
    }
    let mut result = spectrum(a, len.next_power_of_two());
    let other = spectrum(b, result.len());
    kernel::mul(&mut result, &other);
    ntt::inverse(&mut result);
    result.truncate(len);
    result
}

/// The first `len` terms of 1/series, by Newton's iteration.
fn reciprocal(series: &[Fp], len: usize) -> Vec<Fp> {
    if len == 1 {
        return vec![if series[0] == Fp::ONE { Fp::ONE } else { series[0].inverse() }];
    }
    let mut known = reciprocal(series, len.div_ceil(2));
    let mut error = product(&series[..len.min(series.len())], &known);
    error.resize(len, Fp::ZERO);
    let correction = product(&error[known.len()..], &known);
    let missing = len - known.len();
    known.extend(correction.into_iter().take(missing).map(|term| -term));
    known
}

fn expand(roots: &[Fp]) -> Vec<Fp> {
    let mut coefficients = vec![Fp::ZERO; roots.len() + 1];
    coefficients[roots.len()] = Fp::ONE;
    for (done, &root) in roots.iter().enumerate() {
        for i in roots.len() - done - 1..roots.len() {
            let above = coefficients[i + 1];
            coefficients[i] -= root * above;
        }
    }
    coefficients
}

/// Writes the values, at the first n units, of the product over `roots` padded with zeros to n.
///
/// A node stays in value form: it needs only n/2 more values of each child, a third less work
/// than multiplying coefficients.
fn product_values(roots: &[Fp], values: &mut [Fp]) {
    let len = values.len();
    if roots.is_empty() {
        return values.fill(Fp::ONE);
    }
    if len <= SCHOOLBOOK {
        values[len - roots.len()..].copy_from_slice(&expand(roots)[..roots.len()]);
        values[0] += Fp::ONE;
        return ntt::forward(values, 0);
    }
    let (left, right) = roots.split_at(roots.len().min(len / 2));
    let (low, high) = values.split_at_mut(len / 2);
    let child = |roots: &[Fp], values: &mut [Fp]| {
        product_values(roots, values);
        if roots.is_empty() { vec![-Fp::ONE; len / 2] } else { ntt::next_values(values, Fp::ONE) }
    };
    let (left, right) =
        parallel::join_if(right.len() >= PARALLEL, || child(left, low), || child(right, high));
    kernel::mul(low, high);
    high.copy_from_slice(&left);
    kernel::mul(high, &right);
}

struct ProductTree<'a> {
    xs: &'a [Fp],
    product: Poly,
    halves: Option<Box<[Self; 2]>>,
}

impl<'a> ProductTree<'a> {
    fn new(xs: &'a [Fp]) -> Self {
        if xs.len() <= 4 * SCHOOLBOOK {
            return Self { xs, product: Poly::from_roots(xs), halves: None };
        }
        let (left, right) = xs.split_at(xs.len() / 2);
        let halves = Box::new([Self::new(left), Self::new(right)]);
        Self { xs, product: halves[0].product.mul(&halves[1].product), halves: Some(halves) }
    }

    fn evaluate(&self, poly: &Poly, values: &mut Vec<Fp>) {
        let rest = poly.rem(&self.product);
        match &self.halves {
            Some(halves) => halves.iter().for_each(|half| half.evaluate(&rest, values)),
            None => values.extend(self.xs.iter().map(|&x| rest.at(x))),
        }
    }
}
