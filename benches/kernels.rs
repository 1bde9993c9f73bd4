//! Chunking and the NTT. Both are private to the library, so their source is compiled in here.
#![allow(dead_code, unused_imports, reason = "only a part of each module is measured")]

#[path = "../src/algebra/mod.rs"]
mod algebra;
#[path = "../src/shingle/chunker.rs"]
mod chunker;
#[path = "../tests/common/mod.rs"]
mod common;
#[path = "../src/limits.rs"]
mod limits;
#[path = "../src/parallel.rs"]
mod parallel;

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};

use algebra::{Factored, Fp, Point};

fn chunking(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("chunking");
    group.sample_size(10);
    let reach = chunker::Reach::new(64).unwrap();
    for megabytes in [1, 10, 100] {
        let data = common::random(1, megabytes * 1_000_000);
        let expected = data.len() / reach.mean_chunk();
        group.throughput(Throughput::BytesDecimal(data.len() as u64));
        group.bench_function(format!("{megabytes} MB"), |bench| {
            bench.iter(|| {
                let chunks = chunker::boundaries(&data, reach).len();
                assert!(chunks.abs_diff(expected) < expected / 50);
            });
        });
    }
    group.finish();
}

/// A transform as the library uses it: onto a coset, which adds one multiplication for each value.
fn ntt(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("ntt");
    group.sample_size(10);
    let mut rng = fastrand::Rng::with_seed(1);
    for bits in [8, 12, 16, 20] {
        let len = 1usize << bits;
        let roots: Vec<Fp> = (1..len).map(|_| Fp::reduce(rng.u128(..))).collect();
        let (mut poly, probe) = (Factored::new(roots.iter().copied()), len / 3);
        // Linear factors give the value at one point without any transform.
        let expected = poly.evaluate_run(Point(probe as u64), 1)[0];
        poly.multiply_to(len);
        // Butterflies.
        group.throughput(Throughput::Elements(len as u64 / 2 * bits));
        group.bench_function(BenchmarkId::from_parameter(len), |bench| {
            bench.iter(|| assert_eq!(poly.evaluate_run(Point(0), len)[probe], expected));
        });
    }
    group.finish();
}

criterion_group!(benches, chunking, ntt);
criterion_main!(benches);
