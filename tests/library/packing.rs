//! Packed content.

use shinglecast::{Format, LaneKind, SendError, SendOptions, Sender, Way};

use crate::common::{edited, forge, program, random, text};
use crate::link::*;

fn packing(file: &[u8]) -> Sender {
    sender_with(file, |o| o.pack = true)
}

fn is_packed(sender: &Sender) -> bool {
    sender.info().lanes.iter().any(|lane| matches!(lane.kind, LaneKind::Base { .. }))
}

/// The packets that a receiver needs, packed and plain.
fn costs(old: &[u8], new: &[u8]) -> [u64; 2] {
    [packing(new), sender(new)].map(|mut one| receive(old, new, packets(&mut one)).packets_heard)
}

#[test]
fn one_stream_serves_every_version_for_less() {
    let new = text(1, 15_000);
    let rewritten = [&new[..100_000], &text(2, 5000), &new[200_000..]].concat();
    for old in [edited(&new, 300, 2), rewritten, new[..200_000].to_vec(), text(3, 9000), vec![]] {
        let [packed, plain] = costs(&old, &new);
        assert!(packed * 4 < plain * 3, "{packed} against {plain}");
    }
    let way = |old: &[u8]| receive(old, &new, packets(&mut packing(&new))).way;
    assert_eq!(
        [way(&edited(&new, 9, 2)), way(&[]), way(&new)],
        [Way::Shingles, Way::Content, Way::Unchanged]
    );
}

#[test]
fn a_small_edit_takes_few_packets_wherever_it_falls() {
    let new = text(1, 130_000);
    let stream: Vec<_> = packets(&mut packing(&new)).take(6).collect();
    // In a piece of the base, beside one, where the second segment begins, and at both ends.
    let pieces = new.len().div_ceil(6007);
    for at in [6007 * 9 + 60, 6007 * 9 + 3000, 6007 * (pieces / 2), 0, new.len() - 10] {
        receive(&[&new[..at], b"an old line\n", &new[at + 10..]].concat(), &new, stream.clone());
    }
}

#[test]
fn what_does_not_shrink_is_sent_plain() {
    // The second is text to a survey, but that text is sent only once.
    let repeats = [random(1, 100_000), text(1, 40).repeat(300)].concat();
    for new in [random(1, 300_000), repeats, random(2, 100), vec![]] {
        let mut plain = sender_with(&new, |o| o.format = Some(Format::V2));
        assert!(packets(&mut packing(&new)).take(3).eq(packets(&mut plain).take(3)));
    }
}

#[test]
fn files_of_every_shape_arrive_in_packets_of_every_size() {
    let sparse =
        [text(1, 300), vec![0; 300_000], text(2, 300), vec![7; 999], text(1, 300)].concat();
    let files = [b"ab".repeat(40), text(1, 30), text(1, 2000), sparse, program(1, 300, 0)];
    for (new, packet) in files.iter().flat_map(|new| [96, 300, 1200, 60_000].map(|n| (new, n))) {
        let mut sender = sender_with(new, |o| (o.pack, o.packet_size) = (true, size(packet)));
        assert!(is_packed(&sender) || new.len() < 2000);
        for old in [edited(new, 2, 3), vec![], [&new[new.len() / 2..], &new[..]].concat()] {
            receive(&old, new, packets(&mut sender).step_by(3));
        }
    }
}

#[test]
fn code_that_has_only_moved_costs_little() {
    let (old, new) = (program(1, 3000, 0), program(1, 3000, 48));
    let [packed, plain] = costs(&old, &new);
    assert!(packed * 5 < plain, "{packed} against {plain}");
    // Unlike with absolute addresses, bytes that are put in change nothing far from them.
    let [packed, _] = costs(&[&new[..9999], b"more", &new[9999..]].concat(), &new);
    assert!(packed <= 6, "{packed}");
}

#[test]
fn two_senders_add_up() {
    let new = text(1, 9000);
    let (old, mut other) =
        (edited(&new, 200, 2), sender_with(&new, |o| (o.pack, o.start) = (true, Some(7))));
    let alone = receive(&old, &new, packets(&mut packing(&new))).packets_heard;
    let mut first = packing(&new);
    let both = packets(&mut first).take(alone as usize / 2).chain(packets(&mut other));
    assert!(receive(&old, &new, both).packets_heard <= alone + 2);
}

#[test]
fn a_forgery_in_any_layer_only_delays_the_right_file() {
    for new in [text(1, 1500), program(1, 300, 0)] {
        let (old, mut sender) = (edited(&new, 30, 2), packing(&new));
        let (none, mut spoilt) = (receive(&[], &new, packets(&mut sender)).packets_heard, 0);
        for (old, at) in (40..1192).step_by(13).flat_map(|at| [(&old[..], at), (&[], at)]) {
            let honest = receive(old, &new, packets(&mut sender)).packets_heard;
            let mut first = sender.next_packet().to_vec();
            first[at] ^= 0x10;
            forge::seal(&mut first);
            let frames = std::iter::once(first).chain(packets(&mut sender));
            let heard = receive(old, &new, frames).packets_heard;
            assert!(heard <= 2 * none + 5, "byte {at}: {heard} against {none}");
            spoilt += u32::from(heard > honest + 3);
        }
        assert!(spoilt > 40, "{spoilt}");
    }
}

#[cfg(feature = "zstd")]
#[test]
fn it_goes_together_with_patches() {
    let (new, known) = (program(1, 500, 16), program(1, 500, 0));
    let patch = shinglecast::Patch::new(&known, &new, 3, |_| {}).unwrap();
    let mut sender = sender_with(&new, |o| (o.pack, o.patches) = (true, vec![patch]));
    assert!(is_packed(&sender));
    receive(&known, &new, packets(&mut sender));
    assert_eq!(receive(&edited(&new, 3, 1), &new, packets(&mut sender)).way, Way::Shingles);
    assert_eq!(receive(&[], &new, packets(&mut sender)).way, Way::Content);
}

#[test]
fn format_1_cannot_be_packed() {
    let mut options = SendOptions::default();
    (options.pack, options.format) = (true, Some(Format::V1));
    assert!(matches!(Sender::new(text(1, 99), options), Err(SendError::NeedsFormat2 { .. })));
}
