//! The whole sync on one thread of control, and sustained sending beside `raptorq` alone.

#[path = "../tests/common/mod.rs"]
mod common;

use std::hint::black_box;

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use raptorq::{ObjectTransmissionInformation, SourceBlockEncoder};
use shinglecast::{Bytes, LaneKind, ReceiveOptions, Receiver, SendOptions, Sender};

use common::{edited, random};

fn sync(old: &Bytes, new: &Bytes) {
    let mut sender = Sender::new(new.clone(), SendOptions::default()).unwrap();
    assert!(receive(old, &mut sender) == new);
}

fn receive(old: &Bytes, sender: &mut Sender) -> Bytes {
    let mut receiver = Receiver::new(old.clone(), ReceiveOptions::default());
    loop {
        receiver.push(sender.next_packet());
        if let Some(received) = receiver.solve() {
            return received.data;
        }
    }
}

fn whole(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("sync");
    group.sample_size(10);
    let by_size = [(1, 1), (10, 1), (100, 1)];
    for (megabytes, edits) in by_size.into_iter().chain([(10, 100), (10, 1000), (10, 10_000)]) {
        let old = Bytes::from(random(1, megabytes * 1_000_000));
        let new = Bytes::from(edited(&old, edits, 2));
        group.bench_function(format!("{megabytes} MB, {edits} edited"), |bench| {
            bench.iter(|| sync(&old, &new));
        });
    }
    group.finish();
}

fn sending(criterion: &mut Criterion) {
    // Enough to cross a window of evaluations, whose cost comes all at once.
    const PACKETS: usize = 8192;
    let mut group = criterion.benchmark_group("sending");
    group.sample_size(10);
    for megabytes in [1, 10, 50] {
        let (file, case) = (random(1, megabytes * 1_000_000), format!("{megabytes} MB"));
        let mut sender = Sender::new(file.clone(), SendOptions::default()).unwrap();
        let packet = sender.info().packet_size.get();
        let symbol = sender.info().lanes.iter().find_map(|lane| match lane.kind {
            LaneKind::Content { symbol_size, .. } => Some(symbol_size),
            _ => None,
        });
        group.throughput(Throughput::BytesDecimal((PACKETS * packet) as u64));
        group.bench_function(BenchmarkId::new("shinglecast", &case), |bench| {
            bench.iter(|| (0..PACKETS).for_each(|_| _ = black_box(sender.next_packet())));
        });
        assert!(receive(&Bytes::new(), &mut sender) == file);

        for size in [symbol.unwrap(), packet] {
            // One block, which is as much as `raptorq` takes at a time.
            let block = &file[..(file.len() / size).min(56_403) * size];
            let config =
                ObjectTransmissionInformation::new(block.len() as u64, size as u16, 1, 1, 1);
            let encoder = SourceBlockEncoder::new(0, &config, block);
            let batch = |number: u32| encoder.repair_packets(64 * number, 64).len();
            let batches = (PACKETS * packet / size / 64) as u32;
            group.bench_function(BenchmarkId::new(format!("raptorq, {size} B"), &case), |bench| {
                bench.iter(|| assert!((0..batches).all(|number| batch(number) == 64)));
            });
        }
    }
    group.finish();
}

criterion_group!(benches, whole, sending);
criterion_main!(benches);
