//! Any packets will do.

use std::sync::LazyLock;

use fastrand::Rng;
use shinglecast::{Intake, io};

use crate::common::{edited, interleaved_repeats, random};
use crate::link::*;

static OLD: LazyLock<Vec<u8>> =
    LazyLock::new(|| [random(1, 700_000), interleaved_repeats(2, 40)].concat());
static NEW: LazyLock<Vec<u8>> = LazyLock::new(|| edited(&OLD, 120, 3));
/// The most packets that a receiver of `OLD` may need on any link.
static BOUND: LazyLock<u64> = LazyLock::new(|| bound(sync(&OLD, &NEW).packets_heard));

fn bound(lossless: u64) -> u64 {
    lossless * 115 / 100 + 5
}

fn heard(frames: impl Iterator<Item = Vec<u8>>) -> u64 {
    receive(&OLD, &NEW, frames).packets_heard
}

#[test]
fn any_start_will_do() {
    for start in [0, 16_711_650, u32::MAX / 2, u32::MAX - 10] {
        assert!(
            heard(packets(&mut sender_with(&NEW, |o| o.start = Some(start))).skip(3)) <= *BOUND
        );
    }
}

#[test]
fn random_and_bursty_loss_cost_few_more_packets() {
    let mut rng = Rng::with_seed(1);
    for (old, bytes) in [(&OLD[..], 1200), (&[], 1200), (&OLD, 64), (&OLD, 200)] {
        let mut sender = sender_with(&NEW, |o| o.packet_size = size(bytes));
        let bound = bound(receive(old, &NEW, packets(&mut sender)).packets_heard);
        for loss in [0.05, 0.3, 0.6, 0.9] {
            let lossy = receive(old, &NEW, packets(&mut sender).filter(|_| rng.f64() >= loss));
            let mut down = false;
            let bursty = receive(
                old,
                &NEW,
                packets(&mut sender).filter(|_| {
                    down ^= rng.f64() < if down { 1.0 - loss } else { loss } / 10.0;
                    !down
                }),
            );
            assert!(
                lossy.packets_heard.max(bursty.packets_heard) <= bound,
                "{bytes} {loss} {lossy:?} {bursty:?}"
            );
        }
    }
}

#[test]
fn no_period_of_loss_starves_a_lane() {
    let mut sender = sender(&NEW);
    for period in 2..=64 {
        let one_lost = packets(&mut sender).enumerate().filter(|(i, _)| i % period != 0);
        assert!(heard(one_lost.map(|(_, packet)| packet)) <= *BOUND, "one in {period} lost");
        assert!(heard(packets(&mut sender).step_by(period)) <= *BOUND, "one in {period} heard");
    }
}

#[test]
fn order_does_not_matter_and_duplicates_are_surplus() {
    let mut all: Vec<_> = packets(&mut sender(&NEW)).take(5000).collect();
    Rng::with_seed(1).shuffle(&mut all);
    let mut receiver = receiver(&OLD);
    let distinct = all.iter().position(|packet| {
        receiver.push(packet);
        assert_eq!(receiver.push(packet), Intake::Surplus);
        receiver.solve().is_some_and(|received| received.data == *NEW)
    });
    assert!((distinct.unwrap() as u64) < *BOUND);
}

#[test]
fn two_senders_add_up_and_so_does_a_restart() {
    let [mut one, mut other] =
        [5, 3_000_000_000].map(|start| sender_with(&NEW, |o| o.start = Some(start)));
    assert!(heard(packets(&mut one).zip(packets(&mut other)).flat_map(|(a, b)| [a, b])) <= *BOUND);
    assert!(
        heard(packets(&mut one).take(*BOUND as usize / 2).chain(packets(&mut other))) <= *BOUND
    );
}

#[test]
fn a_damaged_or_cut_packet_is_a_lost_packet() {
    let mut rng = Rng::with_seed(1);
    let (mut bytes, mut intact) = (random(9, 777), 0);
    for mut packet in packets(&mut sender(&NEW)).take(3 * *BOUND as usize) {
        let at = if rng.bool() { rng.usize(1..20) } else { rng.usize(1..1200) };
        match rng.u8(..8) {
            0 => packet[at] ^= 1 << rng.u8(..8),
            1 => packet.truncate(at),
            2 => drop(packet.drain(..at)),
            3 => drop(packet.remove(at)),
            _ => intact += 1,
        }
        bytes.extend(packet);
    }
    let received = io::receive(&mut receiver(&OLD), &bytes[..]).unwrap();
    assert!(received.data == *NEW && received.packets_heard <= *BOUND);

    let (mut reader, mut inspector) =
        (io::PacketReader::new(&bytes[..], None), shinglecast::Inspector::new(None));
    let (mut again, mut found) = (Vec::new(), 0);
    while let Some(frame) = reader.next_frame().unwrap() {
        again.extend_from_slice(frame);
        found += u32::from(inspector.push(frame).is_ok());
    }
    assert!(again == bytes && found == intact);
    assert!((inspector.streams().next().unwrap().loss - 0.5).abs() < 0.1);
}

#[test]
fn progress_foretells_the_end() {
    let (mut sender, mut receiver) = (sender(&NEW), receiver(&[]));
    assert_eq!(receiver.progress().to_string(), "heard nothing at all");
    assert!(feed(&mut receiver, packets(&mut sender).step_by(4).take(100)).is_none());
    let progress = receiver.progress();
    assert!((progress.loss.unwrap() - 0.75).abs() < 0.01);
    let total = feed(&mut receiver, packets(&mut sender)).unwrap().packets_heard;
    assert!(total.abs_diff(100 + progress.packets_left.unwrap()) <= 2);
}
