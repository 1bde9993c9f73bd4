//! Reconciliation alone: from a multiset and evaluations to the difference.

use criterion::{BenchmarkId, Criterion, criterion_group, criterion_main};
use shinglecast::reconcile::{Decoder, Element, Encoder};

const COMMON: usize = 10_000;

fn decode(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("differences");
    group.sample_size(10);
    let mut rng = fastrand::Rng::with_seed(1);
    let mut elements = |count: usize| {
        let mut elements: Vec<_> =
            (0..count).map(|_| Element::new(rng.u128(..) >> 2).unwrap()).collect();
        elements.sort_unstable();
        elements
    };
    for count in [256, 1024, 4096, 16_384, 65_536] {
        let (common, missing, extra) = (elements(COMMON), elements(count / 2), elements(count / 2));
        let (remote, own) = ([&common[..], &missing].concat(), [&common[..], &extra].concat());
        let mut encoder = Encoder::new(&remote);
        let heard: Vec<_> =
            (123_456..).take(count + 2).map(|index| (index, encoder.evaluation(index))).collect();
        group.bench_function(BenchmarkId::from_parameter(count), |bench| {
            bench.iter(|| {
                let mut decoder = Decoder::new(&own, remote.len() as u32);
                heard.iter().for_each(|&(index, evaluation)| decoder.push(index, evaluation));
                let difference = decoder.solve().unwrap().unwrap();
                assert!(difference.missing == missing && difference.extra == extra);
            });
        });
    }
    group.finish();
}

/// The first evaluations of a large multiset, from a start that is not aligned.
fn encode(criterion: &mut Criterion) {
    const START: u64 = 123_456_789;
    let mut group = criterion.benchmark_group("evaluations");
    group.sample_size(10);
    let elements: Vec<_> = (0..400_000).map(Element::from).collect();
    for count in [100, 3000, 100_000, 3_000_000] {
        let expected = Encoder::new(&elements).evaluation(START + count - 1);
        group.bench_function(BenchmarkId::from_parameter(count), |bench| {
            bench.iter(|| {
                let mut encoder = Encoder::new(&elements);
                let last = (START..START + count).fold(None, |_, i| Some(encoder.evaluation(i)));
                assert_eq!(last, Some(expected));
            });
        });
    }
    group.finish();
}

criterion_group!(benches, encode, decode);
criterion_main!(benches);
