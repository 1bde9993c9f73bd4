//! Packets with good tags that no honest sender made.

use fastrand::Rng;
use shinglecast::{
    Alphabet, Digest, Format, Intake, LaneKind, Refusal, SharedKey, ShingleLength, Way, io,
};

use crate::common::forge::{self, Coded, Forger, content_lane, lane, manifest, record, varint};
use crate::common::{edited, interleaved_repeats, random};
use crate::link::*;

fn tampered(mut packet: Vec<u8>, at: usize) -> Vec<u8> {
    packet[at] ^= 0x10;
    forge::seal(&mut packet);
    packet
}

#[test]
fn a_forgery_in_any_field_only_delays_the_right_file() {
    [Format::V1, Format::V2].into_iter().for_each(forge_each_field);
}

fn forge_each_field(format: Format) {
    let old = [random(1, 60_000), interleaved_repeats(2, 20)].concat();
    let new = edited(&old, 10, 3);
    let (mut sender, none) =
        (sender_with(&new, |o| o.format = Some(format)), sync(&[], &new).packets_heard);
    let mut spoilt = 0;
    for (old, at) in
        (5..60).chain((60..1192).step_by(37)).flat_map(|at| [(&old[..], at), (&[], at)])
    {
        let honest = receive(old, &new, packets(&mut sender)).packets_heard;
        let forged =
            packets(&mut sender).enumerate().map(|(i, p)| if i == 1 { tampered(p, at) } else { p });
        let heard = receive(old, &new, forged).packets_heard;
        assert!(
            heard <= 2 * honest + 10 && heard <= 2 * none + 5,
            "byte {at}: {heard} against {honest}"
        );
        spoilt += u32::from(heard > honest + 3);
    }
    assert!(spoilt > 20, "{spoilt}");
}

#[test]
fn a_receiver_finishes_once_the_forgeries_stop() {
    let mut rng = Rng::with_seed(1);
    let old = random(1, 3000);
    let new = edited(&old, 3, 2);
    for alphabet in [Alphabet::Chunks, Alphabet::Bytes(ShingleLength::new(3).unwrap())] {
        for count in [1, 10, 100, 1000] {
            let mut sender =
                sender_with(&new, |o| (o.alphabet, o.packet_size) = (alphabet, size(200)));
            let mut forge = |mut packet: Vec<u8>| {
                rng.fill(&mut packet[30..192]);
                tampered(packet, 100)
            };
            let frames =
                packets(&mut sender).enumerate().map(|(i, p)| if i < count { forge(p) } else { p });
            let heard = receive(&old, &new, frames).packets_heard;
            let none = receive(&[], &new, packets(&mut sender)).packets_heard;
            assert!(
                heard <= count as u64 + 2 * none + 10,
                "{alphabet:?} {count}: {heard} against {none}"
            );
        }
    }
}

#[test]
fn with_a_shared_key_forgeries_cost_nothing() {
    let (file, key) = (random(1, 50_000), SharedKey::from_bytes([7; 32]));
    let mut sender = sender_with(&file, |o| o.key = Some(key.clone()));
    assert_eq!(receiver(&[]).push(sender.next_packet()), Intake::Refused(Refusal::BadTag));
    let mut receiver = receiver_with(&[], |o| o.key = Some(key));
    let received =
        feed(&mut receiver, packets(&mut sender).flat_map(|p| [tampered(p.clone(), 500), p]))
            .unwrap();
    assert!(received.data == file && received.packets_heard == sync(&[], &file).packets_heard);
}

#[test]
fn a_flood_of_streams_does_not_push_out_the_real_one() {
    let file = random(1, 100_000);
    let flood = |n: usize| {
        let claim = manifest(
            1 << 30,
            Digest::of(&n.to_le_bytes()).as_bytes(),
            &[content_lane(64, 64, 4096)],
        );
        let packet = Forger::new(&claim, 200).packet(0, &[]);
        [tampered(packet.clone(), 15), packet]
    };
    let mut sender = sender(&file);
    let frames = packets(&mut sender)
        .enumerate()
        .flat_map(|(i, p)| (5 * i..5 * i + 5).flat_map(flood).chain([p]));
    assert!(receive(&[], &file, frames).packets_heard < 11 * 130);
}

#[test]
fn unknown_lanes_and_fields_are_skipped() {
    let file = random(1, 1000);
    let records = [lane(63, 10, b"future"), record(200, b"field"), content_lane(100, 100, 1)];
    let forger = Forger::new(&manifest(1000, Digest::of(&file).as_bytes(), &records), 300);
    let (content, mut receiver) = (Coded::new(&file, 100), receiver(b"old"));
    let mut frames = (0..).map(|n| forger.packet(n, &[&[9; 10], &content.symbol(n)[..]].concat()));
    assert!(feed(&mut receiver, frames.by_ref().take(2)).is_none());
    assert_eq!(receiver.progress().stream.unwrap().lanes[1].kind, LaneKind::Unknown);
    let received = feed(&mut receiver, frames).unwrap();
    assert!(received.data == file && received.way == Way::Content);
}

#[test]
fn format_3_tells_the_records_that_may_be_skipped_from_those_that_need_an_upgrade() {
    let push = |unknown: Vec<u8>| {
        let content = lane(4, 64, &[64, 1, 900, 10].map(varint).concat());
        let claim = manifest(1000, &[1; 32], &[unknown, content]);
        receiver(b"old").push(&Forger::new(&claim, 400).in_format(3).packet(0, &[]))
    };
    assert_eq!(push(lane(63, 10, b"future")), Intake::Refused(Refusal::NeedsUpgrade(63)));
    assert_eq!(push(record(200, b"field")), Intake::Refused(Refusal::NeedsUpgrade(200)));
    for optional in [lane(31, 10, b"future"), record(127, b"field")] {
        assert_eq!(push(optional), Intake::Kept);
    }
}

#[test]
fn a_manifest_beyond_a_limit_is_refused() {
    let content = content_lane(64, 64, 1);
    let evaluations =
        |width, reach, count| lane(1, width, &[varint(reach), varint(count)].concat());
    let verdict = |size, records: &[Vec<u8>]| {
        receiver(b"old").push(&Forger::new(&manifest(size, &[1; 32], records), 400).packet(0, &[]))
    };
    assert_eq!(verdict(1000, &[evaluations(16, 64, 8), content.clone()]), Intake::Kept);
    let too_large = verdict(5 << 30, &[content_lane(64, 64, 4096)]);
    assert!(matches!(too_large, Intake::Refused(Refusal::TooLarge { .. })));
    for (size, records) in [
        (65 << 30, vec![content_lane(300, 300, 4096)]),
        (1000, vec![]),
        (1000, vec![content.clone(), content.clone()]),
        (1000, vec![content_lane(400, 64, 1)]),
        (1000, vec![content_lane(64, 0, 1)]),
        (1000, vec![content_lane(64, 65, 1)]),
        (1000, vec![content_lane(64, 64, 0)]),
        (1000, vec![content_lane(64, 64, 4097)]),
        (64 * 56_403 + 1, vec![content.clone()]),
        (1000, vec![evaluations(15, 64, 8), content.clone()]),
        (1000, vec![evaluations(16, 7, 8), content.clone()]),
        (1000, vec![evaluations(16, 64, 1 << 30), content.clone()]),
        (5 << 20, vec![lane(2, 16, &[4])]),
        (1000, vec![lane(2, 16, &[16])]),
        (1000, vec![lane(3, 0, &[1]), content.clone()]),
        (1000, vec![lane(5, 16, &[&varint(9999)[..], &[0; 4]].concat())]),
        (1000, vec![content.clone(), record(64, b"\xff")]),
        (1000, vec![content.clone(), record(66, &[0; 64]), record(65, &[1; 8])]),
        (1000, vec![content.clone(), vec![65, 9, 1]]),
    ] {
        assert_eq!(
            verdict(size, &records),
            Intake::Refused(Refusal::BadManifest),
            "{size} {records:?}"
        );
    }
}

#[test]
fn a_manifest_of_format_2_beyond_a_limit_is_refused() {
    let numbers = |tag, fields: &[u64]| {
        lane(tag, 64, &fields.iter().flat_map(|&n| varint(n)).collect::<Vec<_>>())
    };
    let verdict = |size, records: &[Vec<u8>]| {
        let packet =
            Forger::new(&manifest(size, &[1; 32], records), 400).in_format(2).packet(0, &[]);
        receiver_with(b"old", |o| o.max_size = u64::MAX).push(&packet)
    };
    let (content, tebibyte) = (numbers(4, &[64, 1, 900, 10]), 1u64 << 40);
    let fewest = tebibyte.div_ceil(64 * 56_403);
    assert_eq!(verdict(1000, &[numbers(1, &[65_535, 1, 0]), content.clone()]), Intake::Kept);
    assert_eq!(verdict(tebibyte, &[numbers(4, &[64, fewest, tebibyte, 0])]), Intake::Kept);
    for (size, records) in [
        (2 * tebibyte + 1, vec![content.clone()]),
        (tebibyte, vec![numbers(4, &[64, fewest + 1, tebibyte, 0])]),
        (1000, vec![numbers(4, &[64, 1, 1001, 0])]),
        (1000, vec![numbers(4, &[64, 4096, 900, (128 << 20) + 1])]),
        (1000, vec![numbers(1, &[65_536, 1, 0]), content.clone()]),
        (1000, vec![numbers(1, &[64, 1]), content.clone()]),
        (1000, vec![content.clone(), record(68, &varint(1001))]),
        (1000, vec![content.clone(), record(67, &[])]),
    ] {
        assert_eq!(verdict(size, &records), Intake::Refused(Refusal::BadManifest), "{records:?}");
    }
}

#[test]
fn another_format_version_is_named() {
    let mut packet = [&forge::prefix(4, 100)[..], &[0; 95]].concat();
    forge::seal(&mut packet);
    let error = io::receive(&mut receiver(&[]), &packet.repeat(3)[7..]).unwrap_err();
    assert!(error.to_string().contains("format version 4"), "{error}");
}

#[test]
fn packets_are_found_again_after_junk_made_of_beginnings() {
    let file = random(1, 5000);
    let mut bytes = forge::prefix(1, 65_000).repeat(400_000);
    io::send(&mut sender(&file), &mut bytes, Some(12)).unwrap();
    assert!(io::receive(&mut receiver(&[]), &bytes[..]).unwrap().data == file);
}
