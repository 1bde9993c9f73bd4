//! What format 2 adds, and when it is used.

use shinglecast::{Format, Intake, Kind, Received, Refusal, SendOptions, Sender, Way};

use crate::common::{edited, interleaved_repeats, random, text};
use crate::link::*;

fn sync_2(old: &[u8], new: &[u8]) -> Received {
    receive(old, new, packets(&mut sender_with(new, |o| o.format = Some(Format::V2))))
}

#[test]
fn format_1_is_the_default_and_says_what_it_cannot_do() {
    let tree = Kind::Tree { times: true };
    assert_eq!(sender(b"file").info().format, Format::V1);
    assert_eq!(sender_with(b"file", |o| o.kind = tree).info().format, Format::V2);
    let mut options = SendOptions::default();
    (options.kind, options.format) = (tree, Some(Format::V1));
    assert_eq!(Sender::new("file", options).unwrap_err().to_string(), "a directory needs format 2");
}

#[test]
fn a_run_costs_the_same_at_any_length() {
    let noise = random(1, 300_000);
    let with = |byte, len| [&noise[..99_000], &vec![byte; len], &noise[99_000..]].concat();
    let (short, long) = (with(0, 100_000), with(0, 9_000_000));
    for (old, new) in
        [(&noise, &long), (&short, &long), (&long, &short), (&long, &with(7, 500_000))]
    {
        assert!(sync_2(old, new).packets_heard <= 5);
    }
    assert!(sync_2(&[], &long).packets_heard <= sync(&[], &noise).packets_heard + 5);
}

#[test]
fn repeats_are_sent_once() {
    let one = random(1, 200_000);
    let (ten, alone) = (one.repeat(10), sync(&[], &one).packets_heard);
    let received = sync_2(&[], &ten);
    assert!(
        received.way == Way::Content && received.packets_heard <= alone * 105 / 100,
        "{received:?}"
    );
}

#[test]
fn awkward_files_arrive_from_each_other() {
    let noise = random(1, 30_000);
    let files = [
        Vec::new(),
        vec![0],
        vec![0; 300_000],
        b"ab$\0cde".repeat(9000),
        [&vec![0; 999], &noise[..], &vec![1; 999], &vec![2; 999]].concat(),
        interleaved_repeats(2, 30),
        edited(&interleaved_repeats(2, 30), 3, 4),
        text(5, 999),
    ];
    for new in &files {
        let none = sync_2(&[], new).packets_heard;
        assert!(files.iter().all(|old| sync_2(old, new).packets_heard <= none));
    }
}

#[test]
fn a_directory_and_a_file_are_not_taken_for_each_other() {
    for (kind, tree) in [(Kind::File, true), (Kind::Tree { times: false }, false)] {
        let mut sender = sender_with(b"bytes", |o| o.kind = kind);
        let refused = receiver_with(&[], |o| o.tree = Some(tree)).push(sender.next_packet());
        assert!(matches!(refused, Intake::Refused(Refusal::WrongKind { .. })), "{refused:?}");
        for wanted in [Some(!tree), None] {
            let mut receiver = receiver_with(&[], |o| o.tree = wanted);
            assert!(feed(&mut receiver, packets(&mut sender)).is_some());
        }
    }
}

#[test]
fn the_manifest_tells_how_much_is_not_zeros() {
    let file = [random(1, 8192), vec![0; 1 << 20], random(2, 100)].concat();
    let (mut sender, mut receiver) =
        (sender_with(&file, |o| o.format = Some(Format::V2)), receiver(&[]));
    assert!(feed(&mut receiver, packets(&mut sender).take(5)).is_none());
    assert_eq!(receiver.progress().stream.unwrap().data_size, 8292);
}
