//! Deletions, and several old files.

use std::sync::Arc;

use shinglecast::storage::Source;
use shinglecast::{Bytes, Format, ReceiveOptions, Receiver, Way};

use crate::common::{edited, random};
use crate::link::*;

fn heard(olds: &[&[u8]], new: &[u8]) -> u64 {
    let source = |old: &&[u8]| Arc::new(Bytes::from(old.to_vec())) as Arc<dyn Source>;
    let mut receiver =
        Receiver::from_sources(olds.iter().map(source).collect(), ReceiveOptions::default());
    let received = feed(&mut receiver, packets(&mut sender(new))).unwrap();
    assert!(received.data == new && received.way == Way::Shingles);
    received.bytes_heard
}

#[test]
fn a_cut_from_any_place_is_nearly_free_in_both_formats_and_under_loss() {
    const HALF: usize = 2 << 20;
    let old = random(1, 2 * HALF);
    for (at, format, stride) in
        [(0, Format::V1, 1), (HALF / 3, Format::V2, 1), (HALF, Format::V1, 3)]
    {
        let new = [&old[..at], &old[at + HALF..]].concat();
        let mut sender = sender_with(&new, |o| o.format = Some(format));
        let received = receive(&old, &new, packets(&mut sender).step_by(stride));
        assert!(received.bytes_heard < 60_000, "{at}: {received:?}");
    }
}

#[test]
fn stale_bytes_after_the_old_file_are_nearly_free() {
    let old = random(1, 500_000);
    let new = edited(&old, 2, 2);
    for stale in [random(3, 5_000_000), vec![0; 5_000_000], old.repeat(3)] {
        assert!(heard(&[&[&old[..], &stale].concat()], &new) < 15_000);
    }
}

#[test]
fn small_packets_have_landmarks_too() {
    let old = random(1, 400_000);
    let new = &old[..200_000];
    let cost = |landmarks| {
        let mut sender =
            sender_with(new, |o| (o.packet_size, o.landmarks) = (size(200), landmarks));
        receive(&old, new, packets(&mut sender)).bytes_heard
    };
    assert!(cost(true) < cost(false) / 20);
}

#[test]
fn several_old_files_add_up_and_useless_ones_cost_next_to_nothing() {
    let [one, other, useless] = [1, 2, 3].map(|seed| random(seed, 1_000_000));
    let new = [&other[500_000..], &one[..500_000]].concat();
    assert!(heard(&[&one, &useless, &other], &new) < 40_000);

    let (new, older) = (edited(&one, 5, 4), edited(&one, 5, 5));
    let alone = heard(&[&one], &new);
    for olds in [[&useless[..], &one], [&one, &one], [&older, &one], [&[], &one]] {
        assert!(heard(&olds, &new) <= alone + 5 * 1200);
    }
}

#[test]
fn pieces_that_are_only_moved_or_shortened_are_not_taken_for_gone() {
    let old = random(1, 1_000_000);
    let shuffled = |seed| {
        let mut pieces: Vec<&[u8]> = old.chunks(25_000).collect();
        fastrand::Rng::with_seed(seed).shuffle(&mut pieces);
        pieces.concat()
    };
    // The lane changes the symbols' size, and so by luck how a few holes fall on the blocks.
    let shuffles = (1..=12).map(shuffled).collect();
    for news in
        [shuffles, vec![[&old[..9000], &old[30_000..]].concat()], vec![edited(&old, 900, 2)]]
    {
        let [with, without] = [true, false].map(|landmarks| {
            let cost = |new: &Vec<u8>| {
                let mut sender = sender_with(new, |o| o.landmarks = landmarks);
                receive(&old, new, packets(&mut sender)).packets_heard
            };
            news.iter().map(cost).sum::<u64>()
        });
        assert!(with <= without * 103 / 100 + 1, "{with} against {without}");
    }
}
