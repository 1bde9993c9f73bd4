//! Patch lanes.

use shinglecast::{Digest, Patch, SendError, SendOptions, Sender, Way};

use crate::common::forge::{self, Coded, Forger, content_lane, lane, manifest, varint};
use crate::common::{edited, random, text};
use crate::link::*;

fn patch(base: &[u8], new: &[u8]) -> Patch {
    Patch::new(base, new, 3, |_| {}).unwrap()
}

#[test]
fn each_receiver_finishes_by_its_best_way_at_a_bounded_cost() {
    let known = text(1, 40_000);
    let (new, local) = (edited(&known, 150, 2), edited(&known, 5, 3));
    let (from_known, from_nothing) = (patch(&known, &new), patch(&[], &new));
    let alone = [from_known.size(), sync(&local, &new).bytes_heard, from_nothing.size()];
    let mut sender = sender_with(&new, |o| o.patches = vec![from_known, from_nothing]);
    let receivers = [(&known[..], Way::Patch), (&local, Way::Shingles), (&[], Way::Compressed)];
    for ((old, way), alone) in receivers.into_iter().zip(alone) {
        let received = receive(old, &new, packets(&mut sender));
        assert!(
            received.way == way && received.bytes_heard <= alone * 36 / 10 + 5 * 1200,
            "{received:?} {alone}"
        );
    }
}

#[test]
fn the_share_moves_air_between_the_lanes() {
    let new = text(1, 20_000);
    let cost = |share| {
        let mut sender =
            sender_with(&new, |o| (o.patches, o.patch_share) = (vec![patch(&[], &new)], share));
        receive(&[], &new, packets(&mut sender)).packets_heard as f64
    };
    assert!((cost(100) / cost(300) - 1.5).abs() < 0.05);
}

#[test]
fn a_forged_symbol_restarts_the_lane() {
    let new = text(1, 5000);
    let mut sender = sender_with(&new, |o| o.patches = vec![patch(&[], &new)]);
    let mut forged = sender.next_packet().to_vec();
    forged[1000] ^= 1;
    forge::seal(&mut forged);
    assert_eq!(
        receive(&[], &new, [forged].into_iter().chain(packets(&mut sender))).way,
        Way::Compressed
    );
}

#[test]
fn a_bad_frame_drops_its_lane_and_not_the_transfer() {
    let file = random(1, 5000);
    let frame_of = |data: &[u8]| zstd::bulk::compress(data, 1).unwrap();
    let too_long = [frame_of(&[0; 5000]), frame_of(&vec![0; 5_000_000])].concat();
    for frame in
        [b"no frame".to_vec(), frame_of(&[0; 5000]), frame_of(&vec![0; 5_000_000]), too_long]
    {
        let fields =
            [&varint(frame.len() as u64)[..], &Digest::of(&frame).as_bytes()[..4]].concat();
        let records = [lane(5, 100, &fields), content_lane(100, 100, 1)];
        let forger = Forger::new(&manifest(5000, Digest::of(&file).as_bytes(), &records), 300);
        let lanes = [Coded::new(&frame, 100), Coded::new(&file, 100)];
        let frames =
            (0..).map(|n| forger.packet(n, &[lanes[0].symbol(n), lanes[1].symbol(n)].concat()));
        assert_eq!(receive(&[], &file, frames).way, Way::Content);
    }
}

#[test]
fn the_sender_names_what_it_cannot_send() {
    let attempt = |patches: Vec<Patch>, bytes| {
        let mut options = SendOptions::default();
        (options.patches, options.packet_size) = (patches, size(bytes));
        Sender::new("new", options).map(drop)
    };
    let many = |count| (0..count).map(|n| patch(&[n], b"new")).collect();
    assert_eq!(attempt(vec![patch(&[], b"other")], 1200), Err(SendError::ForeignPatch));
    assert_eq!(attempt(many(16), 1200), Ok(()));
    assert!(attempt(many(17), 1200).unwrap_err().to_string().contains("number of patches"));
    assert!(attempt(many(16), 64).unwrap_err().to_string().contains("packet size"));
    // Zeroed memory costs nothing until it is read, and it is not.
    let error = Patch::new(b"old", &vec![0; 2 << 30], 1, |_| {}).unwrap_err();
    assert!(error.to_string().contains("for a zstd patch"), "{error}");
}

#[test]
fn side_patches_join_a_running_stream_and_crowd_out_nobody() {
    let new = text(1, 6000);
    let olds: Vec<_> = (0..8).map(|seed| edited(&new, 150, seed)).collect();
    let mut sender = sender(&new);
    let early: Vec<_> = packets(&mut sender).take(150).collect();
    for old in olds.iter().chain(&olds) {
        sender.add_side_patch(&Patch::new(old, &new, 3, |_| {}).unwrap()).unwrap();
    }
    let foreign = Patch::new(&new, b"another file", 3, |_| {}).unwrap();
    assert_eq!(sender.add_side_patch(&foreign), Err(SendError::ForeignPatch));

    for (stride, old) in (1..).zip(&olds) {
        let received = receive(old, &new, packets(&mut sender).step_by(stride));
        assert!(received.way == Way::Patch && received.packets_heard < 9 * 7, "{received:?}");
    }
    let left = sync(&[], &new).packets_heard - 150;
    let received = receive(&[], &new, early.into_iter().chain(packets(&mut sender)));
    assert!(received.packets_heard <= 150 + 9 * (left + 3), "{received:?}");
}
