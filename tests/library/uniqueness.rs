use shinglecast::uniqueness::{
    UniquenessTester, count_decodings, is_uniquely_decodable, shingle_length,
};

use crate::common::decodings::{by_brute_force, by_obstructions, count_by_brute_force};

fn strings(letters: u8, len: u32) -> impl Iterator<Item = Vec<u8>> {
    let base = u32::from(letters);
    (0..base.pow(len)).map(move |n| (0..len).map(|i| (n / base.pow(i) % base) as u8).collect())
}

#[test]
fn the_tester_agrees_with_both_oracles_on_every_short_string() {
    let counts: [(u8, &[usize]); 3] = [
        (2, &[2, 4, 8, 12, 14, 16, 18, 20, 22, 24, 26, 28]),
        (3, &[3, 9, 27, 69, 135, 207, 273, 345, 423]),
        (4, &[4, 16, 64, 232, 700, 1696, 3268, 5224]),
    ];
    for (letters, counts) in counts {
        for (len, &expected) in (1..).zip(counts) {
            let unique = |text: &Vec<u8>| {
                let answer = is_uniquely_decodable(text, 2);
                assert_eq!(answer, by_brute_force(text, 2), "{text:?}");
                assert_eq!(answer, by_obstructions(text, letters), "{text:?}");
                answer
            };
            assert_eq!(strings(letters, len).filter(unique).count(), expected);
        }
    }
}

#[test]
fn longer_shingles_agree_with_brute_force() {
    for q in [1, 3, 4] {
        for text in (0..=12).flat_map(|len| strings(2, len)).chain(strings(3, 8)) {
            assert_eq!(is_uniquely_decodable(&text, q), by_brute_force(&text, q), "{q} {text:?}");
        }
    }
}

#[test]
fn a_transposition_of_distinct_parts_is_always_refused() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut tried = 0;
    for _ in 0..20_000 {
        let q = rng.usize(2..5);
        let mut word = |len: Option<usize>| {
            (0..len.unwrap_or(rng.usize(..6))).map(|_| rng.u8(..30)).collect::<Vec<_>>()
        };
        let [x, z] = [(); 2].map(|()| word(Some(q - 1)));
        let [head, one, middle, other, tail] = [(); 5].map(|()| word(None));
        let spell = |a: &[u8], b: &[u8]| {
            let interleaved = [&head, &x, a, &z, &middle, &x, b, &z, &tail[..]].concat();
            [interleaved, [&head, &x, a, &x, b, &x, &tail[..]].concat()]
        };
        for (text, swapped) in spell(&one, &other).into_iter().zip(spell(&other, &one)) {
            tried += usize::from(text != swapped);
            assert!(text == swapped || !is_uniquely_decodable(&text, q), "{q} {text:?}");
        }
    }
    assert!(tried > 30_000);
}

#[test]
fn a_refusal_changes_nothing() {
    let mut rng = fastrand::Rng::with_seed(2);
    for _ in 0..500 {
        let (mut tester, mut text) = (UniquenessTester::new(), Vec::new());
        for _ in 0..25 {
            text.push(rng.u8(..6));
            let accepted = tester.push(text[text.len() - 1]);
            assert_eq!(accepted, by_obstructions(&text, 6), "{text:?}");
            text.truncate(text.len() - usize::from(!accepted));
        }
    }
}

#[test]
fn the_shingle_length_solves_lambert_s_equation() {
    assert!((shingle_length(1000, 0.6).unwrap() - 14.5).abs() < 0.05);
    assert!((shingle_length(1_000_000, 0.6).unwrap() - 28.0).abs() < 0.05);
    for (n, p) in [(1, 0.5f64), (20, 0.3), (100, 0.9)] {
        let w = (shingle_length(n, p).unwrap() - n as f64 - 1.0) * p.ln();
        let argument = -p.ln() * p.powf(-(n as f64));
        assert!((w * w.exp() / argument - 1.0).abs() < 1e-9);
    }
    assert!([0.0, 1.0, f64::NAN].iter().all(|&p| shingle_length(10, p).is_none()));
}

#[test]
fn counts_agree_with_brute_force_on_every_short_string() {
    for (letters, longest) in [(2, 11), (3, 8), (4, 6)] {
        for text in (0..=longest).flat_map(|len| strings(letters, len)) {
            for q in 1..=4 {
                let expected = count_by_brute_force(&text, q, u32::MAX);
                assert_eq!(count_decodings(&text, q, u32::MAX), expected, "{q} {text:?}");
                assert_eq!(count_decodings(&text, q, 3), expected.min(3), "{q} {text:?}");
            }
        }
    }
}

#[test]
fn counts_agree_with_the_tester_on_longer_strings() {
    let mut rng = fastrand::Rng::with_seed(3);
    let mut unique = 0;
    for _ in 0..1000 {
        let text: Vec<u8> = (0..rng.usize(..600)).map(|_| rng.u8(..4)).collect();
        let q = rng.usize(..12);
        let is_unique = is_uniquely_decodable(&text, q);
        assert_eq!(count_decodings(&text, q, 2) == 1, is_unique, "{q} {text:?}");
        unique += usize::from(is_unique);
    }
    assert!((100..900).contains(&unique));
}

#[test]
fn large_counts_are_exact_up_to_the_limit() {
    // Each group has two decodings of its own, and the long run has factorials that cancel.
    let text = |groups: u32| -> Vec<u32> {
        let group = |n: u32| [0, 1, 0, 2, 0].map(|letter| 1 + 3 * n + letter);
        (0..groups).flat_map(group).chain([0; 50_000]).collect()
    };
    assert_eq!(count_decodings(&text(31), 2, u32::MAX), 1 << 31);
    for groups in [32, 61, 5000] {
        assert_eq!(count_decodings(&text(groups), 2, u32::MAX), u32::MAX);
    }
    let there_and_back: Vec<u32> = (0..20_000).chain((0..19_999).rev()).collect();
    assert_eq!(count_decodings(&there_and_back, 2, 10), 1);
    let mut rng = fastrand::Rng::with_seed(4);
    let noise: Vec<u8> = (0..200_000).map(|_| rng.u8(..)).collect();
    assert_eq!(count_decodings(&noise, 3, 1000), 1000);
}
