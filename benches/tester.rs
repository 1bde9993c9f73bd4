//! The uniqueness tester by length and by alphabet, beside one automaton for each obstruction.

#[path = "../tests/common/mod.rs"]
mod common;

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use shinglecast::uniqueness::UniquenessTester;

use common::decodings::by_obstructions;

/// One cycle after another, each through four letters of its own. Such a string has one decoding,
/// so neither method can stop early.
fn cycles(len: usize, letters: u8) -> Vec<u8> {
    let cycles = usize::from(letters / 4);
    (0..len).map(|i| (i * cycles / len * 4 + i % 4) as u8).collect()
}

fn by_tester(text: &[u8]) -> bool {
    let mut tester = UniquenessTester::new();
    text.iter().all(|&letter| tester.push(letter))
}

fn tester(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("tester");
    group.sample_size(10);
    let by_length = (4..=8).map(|power| (10usize.pow(power), 8));
    for (len, letters) in by_length.chain([(10_000, 16), (10_000, 64)]) {
        let (text, case) = (cycles(len, letters), format!("{len} of {letters} letters"));
        group.throughput(Throughput::Elements(len as u64));
        group.bench_function(BenchmarkId::new("online", &case), |bench| {
            bench.iter(|| assert!(by_tester(&text)));
        });
        // Beyond this, one run of the automata takes many seconds.
        if len <= 1_000_000 {
            group.bench_function(BenchmarkId::new("obstructions", &case), |bench| {
                bench.iter(|| assert!(by_obstructions(&text, letters)));
            });
        }
    }
    group.finish();
}

criterion_group!(benches, tester);
criterion_main!(benches);
