//! Every fast routine against a plain one. CI runs these with the vector path on and off.

use fastrand::Rng;
use num_bigint::BigUint;

use super::field::{P, invert_all};
use super::poly::horner;
use super::*;

/// Values whose stored form or whose value sits at a limb's edge, where carries go wrong.
fn edges() -> Vec<Fp> {
    let near = [0, 1 << 52, 1 << 64, 1 << 104, 1 << 126, P / 2].map(Fp::reduce);
    let values = near.into_iter().flat_map(|x| [x - Fp::ONE, x, x + Fp::ONE]);
    let unstore = Fp::reduce(2).pow(128).inverse();
    values.flat_map(|x| [x, x * unstore]).collect()
}

fn random(rng: &mut Rng, len: usize) -> Vec<Fp> {
    (0..len).map(|_| Fp::reduce(rng.u128(..))).collect()
}

fn schoolbook(a: &[Fp], b: &[Fp]) -> Poly {
    let mut product = vec![Fp::ZERO; a.len() + b.len()];
    for (i, &a) in a.iter().enumerate() {
        for (j, &b) in b.iter().enumerate() {
            product[i + j] += a * b;
        }
    }
    Poly::new(product)
}

#[test]
fn field_agrees_with_big_integers() {
    let values = [edges(), random(&mut Rng::with_seed(1), 60)].concat();
    let (big, p) = (|x: Fp| BigUint::from(x.value()), BigUint::from(P));
    for &a in &values {
        assert_eq!(big(a.inverse()), big(a).modinv(&p).unwrap_or_default());
        for &b in &values {
            assert_eq!(big(a + b), (big(a) + big(b)) % &p);
            assert_eq!(big(a - b), (big(a) + &p - big(b)) % &p);
            assert_eq!(big(a * b), big(a) * big(b) % &p);
        }
    }
    for value in [0, 1, P - 1, P, P + 1, u128::MAX] {
        assert_eq!(Fp::reduce(value).value(), value % P);
        assert_eq!(Fp::new(value).is_some(), value < P);
    }
}

#[test]
fn generator_has_full_order() {
    assert_eq!(Fp::GENERATOR.pow(P - 1), Fp::ONE);
    assert_eq!(Fp::GENERATOR.pow((P - 1) / 2), -Fp::ONE);
    assert_ne!(Fp::GENERATOR.pow((P - 1) / 463), Fp::ONE);
}

#[test]
fn kernels_agree_with_single_operations() {
    let values = [edges(), random(&mut Rng::with_seed(2), 47)].concat();
    for (turn, &factor) in values.iter().enumerate() {
        let mut other = values.clone();
        other.rotate_left(turn);
        let check = |kernel: &dyn Fn(&mut [Fp]), plain: &dyn Fn(usize) -> Fp| {
            let mut result = values.clone();
            kernel(&mut result);
            assert_eq!(result, (0..values.len()).map(plain).collect::<Vec<_>>());
        };
        check(&|v| kernel::mul(v, &other), &|i| values[i] * other[i]);
        check(&|v| kernel::scale(v, factor), &|i| values[i] * factor);
        check(&|v| kernel::add_scaled(v, factor, &other), &|i| values[i] + factor * other[i]);
        check(&|v| kernel::add_products(v, &other, &values), &|i| values[i] + other[i] * values[i]);
        check(&|v| kernel::scale_by_powers(v, factor), &|i| values[i] * factor.pow(i as u128));
    }
    let mut inverses = random(&mut Rng::with_seed(3), 20);
    let expected: Vec<_> = inverses.iter().map(|x| x.inverse()).collect();
    invert_all(&mut inverses);
    assert_eq!(inverses, expected);
}

#[test]
fn transform_agrees_with_horner() {
    let mut rng = Rng::with_seed(4);
    for bits in 0..=16 {
        let len = 1usize << bits;
        let extremes =
            edges().into_iter().step_by(if bits == 14 { 1 } else { 12 }).map(|x| vec![x; len]);
        for coefficients in extremes.chain([random(&mut rng, len)]) {
            for block in [1, 0] {
                let mut values = coefficients.clone();
                ntt::forward(&mut values, block);
                for i in (0..len).step_by(if len > 256 { len / 8 + 1 } else { 1 }) {
                    assert_eq!(
                        values[i],
                        horner(&coefficients, ntt::unit((block * len + i) as u64))
                    );
                }
            }
            let mut values = coefficients.clone();
            ntt::inverse(&mut values);
            ntt::forward(&mut values, 0);
            assert!(values == coefficients, "2^{bits}");
        }
    }
}

#[test]
fn polynomials_agree_with_schoolbook() {
    let mut rng = Rng::with_seed(5);
    let sizes = [0, 1, 2, 15, 16, 17, 32, 33, 64, 65, 200, 513];
    for (a, b) in sizes.iter().flat_map(|&a| sizes.map(|b| (a, b))) {
        let (a, b) = (Poly::new(random(&mut rng, a)), Poly::new(random(&mut rng, b)));
        assert_eq!(a.mul(&b), schoolbook(a.coefficients(), b.coefficients()));
        let xs = b.coefficients();
        assert_eq!(a.at_all(xs), xs.iter().map(|&x| a.at(x)).collect::<Vec<_>>());
        if let [shift, .., x] = *xs {
            assert_eq!(a.shifted(shift).at(x), a.at(x + shift));
            assert!(a.rem(&b).degree() < b.degree());
            assert_eq!(schoolbook(a.div(&b).coefficients(), xs).add(&a.rem(&b)), a);
        }
    }
    for len in sizes.into_iter().chain([2100]) {
        let roots = random(&mut rng, len);
        let times = |poly: Poly, &root: &Fp| schoolbook(poly.coefficients(), &[-root, Fp::ONE]);
        assert_eq!(Poly::from_roots(&roots), roots.iter().fold(Poly::new(vec![Fp::ONE]), times));
    }
}

fn points(rng: &mut Rng, count: usize, widest_gap: u64) -> Vec<Point> {
    let first = rng.u64(..1 << 40);
    std::iter::successors(Some(first), |i| Some(i + rng.u64(1..=widest_gap)))
        .map(Point)
        .take(count)
        .collect()
}

#[test]
fn evaluation_agrees_with_horner_however_the_points_are_spread() {
    let mut rng = Rng::with_seed(6);
    let cases = [(0, 5), (1, 5), (2, 70), (17, 100), (300, 3), (300, 500), (9000, 9000)];
    for (len, count) in cases {
        for widest_gap in [1, 10, 300, 1 << 40] {
            let poly = Poly::new(random(&mut rng, len));
            let points = points(&mut rng, count, widest_gap);
            let values = evaluate(&poly, &points);
            for i in (0..count).step_by(1 + count / 501) {
                assert_eq!(values[i], poly.at(points[i].x()));
            }
        }
    }
    let poly = Poly::new(random(&mut rng, 10));
    assert_eq!(evaluate(&poly, &[Point(u64::MAX)]), [poly.at(Point(u64::MAX).x())]);
}

#[test]
fn interpolation_accepts_the_true_fraction_after_exactly_two_spare_samples() {
    let mut rng = Rng::with_seed(7);
    for (above, below) in [(0, 0), (1, 0), (0, 1), (3, 3), (40, 2), (2, 90), (300, 310), (1500, 0)]
    {
        let expected = [above, below].map(|degree| Poly::from_roots(&random(&mut rng, degree)));
        let sample = |point: Point| Sample {
            point,
            numerator: expected[0].at(point.x()),
            denominator: expected[1].at(point.x()),
        };
        let samples: Vec<_> =
            points(&mut rng, above + below + 2, 5).into_iter().map(sample).collect();
        let (last, most) = samples.split_last().unwrap();
        for batch in [1, 7, 200, 5000] {
            let mut interpolant = Interpolant::new(above as i64 - below as i64);
            for samples in most.chunks(batch) {
                interpolant.extend(samples);
                assert_eq!(interpolant.fraction(), None);
            }
            interpolant.extend(&[*last]);
            let fraction = interpolant.fraction().unwrap();
            let normal = Poly::new(vec![fraction[0].leading().inverse()]);
            assert_eq!(fraction.map(|poly| poly.mul(&normal)), expected);
        }
    }
}

#[test]
fn roots_come_back_with_their_multiplicities() {
    let mut rng = Rng::with_seed(8);
    let awkward = [Fp::ZERO, Fp::ONE, -Fp::ONE, ntt::unit(2), Point(0).x(), Point(1).x()];
    for (distinct, most) in
        [(0, 1), (1, 1), (2, 1), (1, 5000), (9, 3), (700, 1), (300, 4), (3000, 1)]
    {
        let values = awkward.into_iter().chain(random(&mut rng, distinct)).take(distinct);
        let mut expected: Vec<_> = values.map(|root| (root, rng.usize(1..=most))).collect();
        let listed: Vec<_> = expected.iter().flat_map(|&(root, count)| vec![root; count]).collect();
        let mut found = roots(&Poly::from_roots(&listed)).unwrap();
        found.sort_by_key(|(root, _)| root.value());
        expected.sort_by_key(|(root, _)| root.value());
        assert_eq!(found, expected);
    }
}

#[test]
fn a_polynomial_that_does_not_split_is_refused() {
    let mut rng = Rng::with_seed(9);
    // A generator is not a square.
    let irreducible = Poly::new(vec![-Fp::GENERATOR, Fp::ZERO, Fp::ONE]);
    assert_eq!(roots(&irreducible), None);
    assert_eq!(roots(&irreducible.mul(&irreducible)), None);
    assert_eq!(roots(&irreducible.mul(&Poly::from_roots(&random(&mut rng, 50)))), None);
    assert_eq!(roots(&Poly::new(random(&mut rng, 200))), None);
}
