use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};

use bytes::Bytes;
use fastrand::Rng;
use raptorq::{ObjectTransmissionInformation, SourceBlockEncoder};

use super::crew::Budget;
use super::geometry::SymbolId;
use super::holes::Holes;
use super::raptor::{Code, Plan};
use super::*;
use crate::storage::{Scratch, ScratchSpace, Source, Workspace, read_all, shared};

/// So small that a few kilobytes take many bands, tiles, windows and passes.
const TINY: Budget =
    Budget { slabs: 1 << 20, band: [700, 3000], window: 512, pass: 1000, hot: 2000, alone: 0 };

fn random_bytes(rng: &mut Rng, len: usize) -> Bytes {
    let mut data = vec![0; len];
    rng.fill(&mut data);
    data.into()
}

fn random_case(rng: &mut Rng) -> (Bytes, Geometry, Budget) {
    let len = rng.usize(..40_000) >> rng.u32(..4).pow(2);
    let symbol = rng.u16(2..400) >> rng.u32(..2);
    let width = symbol * rng.u16(1..12);
    let geometry = Geometry::new(len as u64, width, symbol, rng.u64(1..9)).unwrap();
    (random_bytes(rng, len), geometry, if rng.bool() { TINY } else { Budget::USUAL })
}

fn random_holes(rng: &mut Rng, len: u64) -> Vec<Range<u64>> {
    let mut edges: Vec<u64> = (0..2 * rng.usize(..9)).map(|_| rng.u64(..=len)).collect();
    edges.sort_unstable();
    edges.dedup();
    let longest = len >> rng.u32(..8);
    edges.as_chunks().0.iter().map(|&[start, end]| start..end.min(start + longest)).collect()
}

fn encoder(budget: &Budget, data: &Bytes, geometry: Geometry) -> Encoder {
    Encoder::within(budget, data, geometry, &Workspace::default(), &|_| {}).unwrap()
}

fn lane(encoder: &mut Encoder, geometry: Geometry, sequence: u32) -> Vec<u8> {
    let mut lane = vec![0; geometry.width()];
    encoder.write(sequence, &mut lane).unwrap();
    lane
}

fn with_holes(data: &[u8], holes: &[Range<u64>]) -> Bytes {
    let mut held = data.to_vec();
    holes.iter().for_each(|hole| held[hole.start as usize..hole.end as usize].fill(0xee));
    held.into()
}

/// `held`, with what was solved put in.
fn patched(held: &[u8], filled: &Filled) -> io::Result<Vec<u8>> {
    let (mut data, mut staged) = (held.to_vec(), read_all(&*filled.staged)?);
    for range in &filled.ranges {
        let part = &mut data[range.start as usize..range.end as usize];
        part.copy_from_slice(&staged.split_to(part.len()));
    }
    assert!(staged.is_empty());
    Ok(data)
}

#[test]
fn strips_give_the_symbols_of_each_block_coded_alone() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..40 {
        let (data, geometry, budget) = random_case(&mut rng);
        let done = AtomicU64::new(0);
        let progress = |bytes| _ = done.fetch_add(bytes, Relaxed);
        let mut encoder =
            Encoder::within(&budget, &data, geometry, &Workspace::default(), &progress).unwrap();
        assert_eq!(done.into_inner(), geometry.len());
        let mut data = data.to_vec();
        data.resize(geometry.rows() * geometry.row_width(), 0);
        let plain = |block: usize| {
            let symbols = data.chunks(geometry.symbol()).skip(block).step_by(geometry.blocks());
            let (source, symbol) = (symbols.collect::<Vec<_>>().concat(), geometry.symbol() as u16);
            let config = ObjectTransmissionInformation::new(source.len() as u64, symbol, 1, 1, 1);
            SourceBlockEncoder::new(0, &config, &source)
        };
        let plain: Vec<_> = (0..geometry.blocks()).map(plain).collect();
        for sequence in (0..40).chain([u32::MAX, 16_711_660, 16_711_661, rng.u32(..)]) {
            let symbol = |(block, id): (usize, SymbolId)| {
                plain[block].repair_packets(id.0, 1).remove(0).split().1
            };
            let expected: Vec<u8> = geometry.slots(sequence).flat_map(symbol).collect();
            assert_eq!(lane(&mut encoder, geometry, sequence), expected);
        }
    }
}

#[test]
fn holes_are_filled_as_soon_as_every_block_has_enough() {
    let mut rng = Rng::with_seed(2);
    let mut second_tries = 0;
    for _ in 0..500 {
        let (data, geometry, budget) = random_case(&mut rng);
        let whole = rng.u8(..4) == 0;
        let holes = if whole {
            Vec::from_iter(Some(0..geometry.len()))
        } else {
            random_holes(&mut rng, geometry.len())
        };
        let held = with_holes(&data, &holes);
        let known = (!whole).then(|| shared(held.clone()));
        let mut encoder = encoder(&budget, &data, geometry);
        let mut heard = Heard::within(&budget, geometry, &Workspace::default());
        let (mut sequence, stride) = (rng.u32(..), rng.u32(1..4));
        // Forged symbols before the mark must do no harm.
        for back in 1..rng.u32(1..3) {
            heard.push(sequence.wrapping_sub(back), &vec![7; geometry.width()]);
        }
        let since = heard.mark();
        let mut repair = Repair::new(geometry, &holes, since.clone());
        let lacking = Holes::new(geometry, &holes);
        let wanted: Vec<_> = (0..geometry.blocks())
            .map(|block| since.at(block) + lacking.rows(block).len())
            .collect();
        let filled = loop {
            let worst = (0..)
                .zip(&wanted)
                .map(|(block, wanted)| wanted.saturating_sub(heard.count(block)))
                .max()
                .unwrap();
            assert!(worst == 0 || repair.packets_left(&heard) == geometry.packets_for(worst));
            let ready = repair.packets_left(&heard) == 0;
            match repair.solve(&heard, known.as_ref()).unwrap() {
                None => second_tries += usize::from(ready),
                Some(filled) => break filled,
            }
            sequence = sequence.wrapping_add(rng.u32(1..=stride));
            assert!(heard.push(sequence, &lane(&mut encoder, geometry, sequence)) || !ready);
            assert!(!heard.push(sequence, &lane(&mut encoder, geometry, sequence)));
        };
        assert_eq!(filled.ranges, lacking.bytes());
        assert!(patched(&held, &filled).unwrap() == data);
    }
    assert!((1..20).contains(&second_tries), "{second_tries}");
}

#[test]
fn holes_are_counted_as_by_looking_at_every_symbol() {
    let mut rng = Rng::with_seed(3);
    for _ in 0..200 {
        let geometry = random_case(&mut rng).1;
        let (ranges, symbol) = (random_holes(&mut rng, geometry.len()), geometry.symbol());
        let holes = Holes::new(geometry, &ranges);
        for block in 0..geometry.blocks() {
            let lacks = |&row: &u16| {
                let start = (usize::from(row) * geometry.row_width() + block * symbol) as u64;
                ranges
                    .iter()
                    .any(|range| range.start.max(start) < range.end.min(start + symbol as u64))
            };
            let rows: Vec<u16> = (0..geometry.rows() as u16).filter(lacks).collect();
            let count = holes.counts().into_iter().find(|(blocks, _)| blocks.contains(&block));
            assert_eq!(count.map_or(0, |(_, count)| count), rows.len());
            assert_eq!(holes.rows(block), rows);
        }
    }
}

#[test]
fn a_symbol_counts_once_though_another_packet_brings_it_again() {
    let mut heard = Heard::new(Geometry::plain(100, 10).unwrap(), &Workspace::default());
    assert!(heard.push(5, &[0; 10]));
    assert!(!heard.push(5 + 16_711_661, &[0; 10]));
}

#[test]
fn symbols_that_never_settle_a_hole_are_spoilt() {
    let (geometry, code) = (Geometry::plain(10, 1).unwrap(), Code::new(10));
    let useless = |&id: &u32| {
        let symbols: Vec<_> = code.sources().skip(1).chain([code.repair(SymbolId(id))]).collect();
        Plan::new(&code, &symbols).is_err()
    };
    let mut heard = Heard::new(geometry, &Workspace::default());
    let mut repair = Repair::new(geometry, std::slice::from_ref(&(0..1)), Mark::default());
    for (count, id) in (1..=9).zip((0..).filter(useless)) {
        heard.push(id, &[0]);
        let outcome = repair.solve(&heard, Some(&shared(vec![0; 10])));
        assert!(if count < 9 {
            matches!(outcome, Ok(None))
        } else {
            matches!(outcome, Err(Fault::Spoilt))
        });
    }
}

#[test]
fn the_largest_claim_takes_only_the_room_of_what_was_heard() {
    let geometry = Geometry::new(1 << 40, 1000, 250, MAX_BLOCKS).unwrap();
    let storage = Flaky::new(i64::MAX, 1_020_000);
    let (mut heard, mut repair) =
        (Heard::new(geometry, &storage.workspace()), Repair::whole(geometry));
    for sequence in 0..1000 {
        assert!(heard.push(sequence, &[0; 1000]) && matches!(repair.solve(&heard, None), Ok(None)));
    }
    assert_eq!(repair.packets_left(&heard), geometry.rows() as u64 * MAX_BLOCKS / 4);
    assert!(Geometry::new(1 << 40, 1000, 1000, MAX_BLOCKS).is_err());
}

/// Storage in memory, of which one call fails, and in which no scratch can outgrow `room`.
#[derive(Clone)]
struct Flaky {
    /// Until the one that fails.
    calls: Arc<AtomicI64>,
    room: u64,
}

struct Guarded<T>(Flaky, T);

impl Flaky {
    fn new(calls: i64, room: u64) -> Self {
        Self { calls: Arc::new(calls.into()), room }
    }

    fn workspace(&self) -> Workspace {
        Workspace::spilling_to(Arc::new(self.clone())).with_threshold(100)
    }

    fn call(&self) -> io::Result<()> {
        if self.calls.fetch_sub(1, Relaxed) == 0 { Err(io::Error::other("flaky")) } else { Ok(()) }
    }
}

impl ScratchSpace for Flaky {
    fn create(&self) -> io::Result<Box<dyn Scratch>> {
        self.call()?;
        Ok(Box::new(Guarded(self.clone(), Workspace::default().scratch())))
    }

    fn check_room(&self, bytes: u64) -> io::Result<()> {
        if bytes > self.room { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
    }
}

impl Scratch for Guarded<Box<dyn Scratch>> {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.0.call().and_then(|()| self.1.read_at(offset, buffer))
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.0.check_room(offset + bytes.len() as u64)?;
        self.0.call().and_then(|()| self.1.write_at(offset, bytes))
    }

    fn reserve(&self, size: u64) -> io::Result<()> {
        self.0.call().and_then(|()| self.1.reserve(size))
    }
}

impl Source for Guarded<Bytes> {
    fn size(&self) -> u64 {
        self.1.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.0.call().and_then(|()| self.1.read_at(offset, buffer))
    }
}

/// Sends `data` to a receiver that lacks `holes`, each end with its own storage.
fn transfer(
    data: &Bytes,
    geometry: Geometry,
    holes: &[Range<u64>],
    [near, far]: [&Flaky; 2],
) -> Result<Vec<u8>, Fault> {
    let source = Guarded(near.clone(), data.clone());
    let mut encoder = Encoder::within(&TINY, &source, geometry, &near.workspace(), &|_| {})?;
    let held = with_holes(data, holes);
    let known: Arc<dyn Source> = Arc::new(Guarded(far.clone(), held.clone()));
    let mut heard = Heard::within(&TINY, geometry, &far.workspace());
    let (mut repair, mut lane) =
        (Repair::new(geometry, holes, Mark::default()), vec![0; geometry.width()]);
    for sequence in 0..1000 {
        encoder.write(sequence, &mut lane)?;
        heard.push(sequence, &lane);
        if let Some(filled) = repair.solve(&heard, Some(&known))? {
            return Ok(patched(&held, &filled)?);
        }
    }
    panic!("the holes were never filled");
}

#[test]
fn a_failure_of_any_one_call_to_storage_is_reported() {
    let data = random_bytes(&mut Rng::with_seed(4), 12_000);
    let geometry = Geometry::new(12_000, 300, 150, 3).unwrap();
    for holes in [[100..200, 5000..5400], [100..3000, 5000..12_000]] {
        for calls in 0.. {
            let storage = Flaky::new(calls, u64::MAX);
            match transfer(&data, geometry, &holes, [&storage; 2]) {
                Err(Fault::Storage(error)) => assert_eq!(error.to_string(), "flaky"),
                outcome => {
                    assert!(
                        outcome.unwrap() == data && storage.calls.load(Relaxed) == 0 && calls > 50
                    );
                    break;
                }
            }
        }
    }
}

#[test]
fn a_receiver_with_little_room_copies_less_at_once() {
    let data = random_bytes(&mut Rng::with_seed(5), 200_000);
    let geometry = Geometry::new(200_000, 400, 400, 10).unwrap();
    let [ample, tight, none] = [u64::MAX, 7000, 6000].map(|room| Flaky::new(i64::MAX, room));
    let run = |far| transfer(&data, geometry, &[0..10, 50_000..54_000], [&ample, far]);
    assert!(run(&tight).unwrap() == data);
    assert!(
        matches!(run(&none), Err(Fault::Storage(error)) if error.kind() == io::ErrorKind::StorageFull)
    );
}

#[test]
fn no_period_of_loss_starves_a_block() {
    for (per_packet, blocks) in [(1, 8), (3, 12), (14, 8), (16, 8), (2, 64)] {
        let geometry = Geometry::new(1, per_packet, 1, blocks).unwrap();
        for period in 2..=64 {
            let mut counts = vec![0; geometry.blocks()];
            let packets = (0..1000 * blocks as u32).map(|i| i * period);
            packets
                .flat_map(|sequence| geometry.slots(sequence))
                .for_each(|(block, _)| counts[block] += 1);
            assert!(
                counts.iter().all(|&count| count > 870 * usize::from(per_packet)),
                "{period} {counts:?}"
            );
        }
    }
}
