use fastrand::Rng;
use raptorq::{ObjectTransmissionInformation, SourceBlockEncoder};

use super::*;

fn random_case(rng: &mut Rng) -> (Vec<u8>, Geometry) {
    let data: Vec<u8> = (0..rng.usize(..20_000)).map(|_| rng.u8(..)).collect();
    let symbol = rng.u16(4..200);
    let width = symbol * rng.u16(1..12);
    let geometry = Geometry::new(data.len() as u64, width, symbol, rng.u64(1..9)).unwrap();
    (data, geometry)
}

fn random_holes(rng: &mut Rng, len: u64) -> Vec<Range<u64>> {
    let mut edges: Vec<u64> = (0..2 * rng.usize(..6)).map(|_| rng.u64(..=len)).collect();
    edges.sort_unstable();
    edges.dedup();
    edges.as_chunks().0.iter().map(|&[start, end]| start..end).collect()
}

fn lane(encoder: &mut Encoder, geometry: Geometry, sequence: u32) -> Vec<u8> {
    let mut lane = vec![0; geometry.width()];
    encoder.write(sequence, &mut lane);
    lane
}

fn with_holes(data: &[u8], holes: &[Range<u64>]) -> Vec<u8> {
    let mut held = data.to_vec();
    holes.iter().for_each(|hole| held[hole.start as usize..hole.end as usize].fill(0xee));
    held
}

#[test]
fn wide_stripes_give_the_symbols_of_each_block_coded_alone() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..20 {
        let (mut data, geometry) = random_case(&mut rng);
        let mut encoder = Encoder::new(&data, geometry);
        data.resize(geometry.rows() * geometry.row_width(), 0);
        let plain = |block: usize| {
            let symbols = data.chunks(geometry.symbol()).skip(block).step_by(geometry.blocks());
            let source: Vec<u8> = symbols.flatten().copied().collect();
            let config =
                ObjectTransmissionInformation::new(source.len() as u64, geometry.symbol, 1, 1, 1);
            SourceBlockEncoder::new(0, &config, &source)
        };
        let plain: Vec<_> = (0..geometry.blocks()).map(plain).collect();
        for sequence in (0..40).chain([u32::MAX, 16_711_660, 16_711_661, rng.u32(..)]) {
            let symbol = |(block, id): (usize, SymbolId)| {
                let id = id.after(SymbolId::of_round(0)).unwrap() as u32;
                plain[block].repair_packets(id, 1).remove(0).split().1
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
    for _ in 0..200 {
        let (data, geometry) = random_case(&mut rng);
        let holes = random_holes(&mut rng, geometry.len);
        let (mut encoder, mut heard) = (Encoder::new(&data, geometry), Heard::new(geometry));
        let mut repair = Repair::new(geometry, &holes, Mark::default(), None);
        let (mut sequence, stride) = (rng.u32(..), rng.u32(1..4));
        let filled = loop {
            let ready = repair.packets_left(&heard) == 0;
            match repair.solve(&heard, |new| new.copy_from_slice(&with_holes(&data, &holes))) {
                Ok(None) => second_tries += usize::from(ready),
                other => break other,
            }
            sequence = sequence.wrapping_add(rng.u32(1..=stride));
            assert!(heard.push(sequence, &lane(&mut encoder, geometry, sequence)) || !ready);
            assert!(!heard.push(sequence, &lane(&mut encoder, geometry, sequence)));
        };
        assert!(filled == Ok(Some(data)));
    }
    assert!(second_tries < 8, "{second_tries}");
}

#[test]
fn the_dense_solver_agrees_with_raptorq_s_decoder() {
    let mut rng = Rng::with_seed(3);
    for _ in 0..60 {
        let (data, geometry) = random_case(&mut rng);
        let holes = random_holes(&mut rng, geometry.len);
        let (mut encoder, mut heard) = (Encoder::new(&data, geometry), Heard::new(geometry));
        let repair = Repair::new(geometry, &holes, Mark::default(), None);
        while repair.packets_left(&heard) > 0 {
            let sequence = rng.u32(..);
            heard.push(sequence, &lane(&mut encoder, geometry, sequence));
        }
        let tasks = repair.tasks(&heard);
        let (mut ours, mut theirs) = (with_holes(&data, &holes), with_holes(&data, &holes));
        let solved = dense::solve(&heard, &tasks, &Plan::new(geometry), &mut ours);
        let budget = sparse::budget(geometry, 0);
        let groups = sparse::groups(&heard, &tasks, budget);
        assert_eq!(solved, sparse::solve(&heard, &groups, budget, &mut theirs));
        assert!(solved.len() < tasks.len() || (ours == data && theirs == data));
    }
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
