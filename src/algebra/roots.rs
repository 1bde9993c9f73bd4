//! Roots with multiplicity, by the tangent Graeffe method (Grenet, van der Hoeven and Lecerf).
//!
//! Squaring all roots often enough moves them into a small subgroup, where trying every element
//! finds them. A first-order perturbation carried along tells where each came from. Roots that land
//! on the same element are left for another round, with another shift.

use super::field::{COFACTOR, P, TWO_ADICITY, invert_all};
use super::poly::{coset_values, spectrum};
use super::{Fp, Interpolant, Point, Poly, Sample, evaluate_run, kernel, ntt};
use crate::parallel;

/// Subgroup elements for each root: about one root in this many collides with another.
const SPREAD: usize = 8;
/// Poor rounds after which a square-free polynomial counts as not splitting. One that does split
/// has a poor round less than once in 500.
const PATIENCE: u32 = 6;

/// Each root with its multiplicity, unless the polynomial is not a product of linear factors.
pub(crate) fn roots(poly: &Poly) -> Option<Vec<(Fp, usize)>> {
    let (simple, rest) = simple_roots(poly, 1);
    let mut roots: Vec<_> = simple.into_iter().map(|root| (root, 1)).collect();
    if rest.degree() > 0 {
        // f′/f is the sum of m/(z − r) over the roots r with multiplicity m.
        let [numerator, square_free] = logarithmic_derivative(&rest)?;
        let (distinct, _) = simple_roots(&square_free, PATIENCE);
        let mut residues = square_free.derivative().at_all(&distinct);
        invert_all(&mut residues);
        kernel::mul(&mut residues, &numerator.at_all(&distinct));
        for (root, residue) in distinct.into_iter().zip(residues) {
            roots.push((root, usize::try_from(residue.value()).ok()?));
        }
    }
    let total = roots.iter().try_fold(0usize, |total, (_, count)| total.checked_add(*count))?;
    (total == poly.degree()).then_some(roots)
}

/// Divides out simple roots until `patience` rounds have found few. Returns them and what is left.
fn simple_roots(poly: &Poly, mut patience: u32) -> (Vec<Fp>, Poly) {
    let (mut roots, mut rest) = (Vec::new(), poly.clone());
    while patience > 0 && rest.degree() > 0 {
        let found = match *rest.coefficients() {
            [constant, linear] => vec![-constant * linear.inverse()],
            _ => round(&rest, unpredictable_shift(&rest, patience)),
        };
        if 2 * found.len() < rest.degree() {
            patience -= 1;
        }
        rest = rest.div(&Poly::from_roots(&found));
        roots.extend(found);
    }
    (roots, rest)
}

/// A hash of the polynomial, so that nobody can choose roots that always collide.
fn unpredictable_shift(poly: &Poly, salt: u32) -> Fp {
    let mut hasher = blake3::Hasher::new();
    hasher.update(&salt.to_le_bytes());
    for coefficient in poly.coefficients() {
        hasher.update(&coefficient.value().to_le_bytes());
    }
    let mut bytes = [0; 16];
    hasher.finalize_xof().fill(&mut bytes);
    Fp::reduce(u128::from_le_bytes(bytes))
}

/// Most of the simple roots. Whatever it returns is a root: conjugates outside GF(p) would collide.
fn round(poly: &Poly, shift: Fp) -> Vec<Fp> {
    let coset_len =
        (SPREAD * poly.degree()).div_ceil(COFACTOR as usize).next_power_of_two().max(16);
    let squarings = TWO_ADICITY - coset_len.ilog2();
    let [image, tangent] = square_roots(&poly.shifted(shift), squarings);
    let slope = image.derivative();

    // A root α − ε has moved to β − ε·kβ/α, where k = 2^squarings and β = α^k.
    let k = Fp::reduce(1 << squarings);
    let step = Fp::GENERATOR.pow((P - 1) / u128::from(COFACTOR));
    let in_coset = |&x: &Fp| {
        let values = coset_values(image.coefficients(), x, coset_len);
        if !values.contains(&Fp::ZERO) {
            return Vec::new();
        }
        let [slopes, tangents] =
            [&slope, &tangent].map(|p| coset_values(p.coefficients(), x, coset_len));
        let simple = |&i: &usize| values[i] == Fp::ZERO && slopes[i] * tangents[i] != Fp::ZERO;
        let fraction = |i: usize| (k * x * ntt::unit(i as u64) * slopes[i], tangents[i]);
        (0..coset_len).filter(simple).map(fraction).collect()
    };
    let cosets = std::iter::successors(Some(Fp::ONE), |&x| Some(x * step));
    let cosets: Vec<Fp> = cosets.take(COFACTOR as usize).collect();
    let (numerators, mut denominators): (Vec<Fp>, Vec<Fp>) =
        parallel::map(&cosets, in_coset).into_iter().flatten().unzip();
    invert_all(&mut denominators);
    numerators.into_iter().zip(denominators).map(|(a, b)| a * b + shift).collect()
}

/// Squares the roots of f(z + ε) = f + ε·f′ again and again, with ε² = 0. Returns both parts.
fn square_roots(poly: &Poly, squarings: u32) -> [Poly; 2] {
    let len = (poly.degree() + 1).next_power_of_two();
    let mut parts = [poly, &poly.derivative()].map(|p| spectrum(p.coefficients(), len));
    // Units 2i and 2i + 1 are x and −x, and x² is unit i.
    let at_opposite_points = |values: &[Fp]| -> (Vec<Fp>, Vec<Fp>) {
        let next = ntt::next_values(values, Fp::ZERO);
        values.as_chunks().0.iter().chain(next.as_chunks().0).map(|&[a, b]| (a, b)).unzip()
    };
    for _ in 0..squarings {
        let ((mut plus, minus), (mut tangent_plus, tangent_minus)) = parallel::join_if(
            len >= 1024,
            || at_opposite_points(&parts[0]),
            || at_opposite_points(&parts[1]),
        );
        kernel::mul(&mut tangent_plus, &minus);
        kernel::add_products(&mut tangent_plus, &tangent_minus, &plus);
        kernel::mul(&mut plus, &minus);
        parts = [plus, tangent_plus];
    }
    parts.map(|mut values| {
        ntt::inverse(&mut values);
        Poly::new(values)
    })
}

/// f′/f in lowest terms. Interpolating it takes work in the number of distinct roots, and no GCD.
fn logarithmic_derivative(poly: &Poly) -> Option<[Poly; 2]> {
    let derivative = poly.derivative();
    let mut interpolant = Interpolant::new(-1);
    let mut used = 0;
    // Two samples for each root suffice, plus one wasted wherever a root is itself a point.
    while used < 3 * poly.degree() + 2 {
        let len = used.max(16);
        let [above, below] = [&derivative, poly].map(|p| evaluate_run(p, Point(used as u64), len));
        let sample = |i| Sample {
            point: Point((used + i) as u64),
            numerator: above[i],
            denominator: below[i],
        };
        interpolant.extend(&(0..len).map(sample).collect::<Vec<_>>());
        used += len;
        if let Some(fraction) = interpolant.fraction() {
            return Some(fraction);
        }
    }
    None
}
