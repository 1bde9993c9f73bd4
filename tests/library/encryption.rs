//! Encrypted streams, and several shared keys.

use shinglecast::{Digest, Inspector, Intake, Refusal, SendError, SendOptions, Sender, SharedKey};

use crate::common::{edited, forge, interleaved_repeats, text};
use crate::link::*;

fn key(byte: u8) -> SharedKey {
    SharedKey::from_bytes([byte; 32])
}

fn encrypted(file: &[u8], byte: u8, start: u32) -> Sender {
    sender_with(file, |o| (o.key, o.encrypt, o.start) = (Some(key(byte)), true, Some(start)))
}

#[test]
fn two_lossy_senders_add_up_for_a_receiver_with_any_of_its_keys() {
    let new = text(1, 3000);
    let (mut one, mut other) = (encrypted(&new, 1, 0), encrypted(&new, 1, 9999));
    let mut receiver = receiver_with(&[], |o| (o.key, o.other_keys) = (Some(key(2)), vec![key(1)]));
    let frames = packets(&mut one).step_by(2).take(80).chain(packets(&mut other).take(80));
    assert!(feed(&mut receiver, frames).unwrap().data == new);

    let newer = edited(&new, 1, 2);
    assert!(
        feed(&mut receiver, packets(&mut encrypted(&newer, 2, 0)).take(6)).unwrap().data == newer
    );
}

#[test]
fn nothing_but_the_framing_is_the_same_under_another_key() {
    // The symbols of zeros are zeros, and so is the padding.
    let file = vec![0; 100];
    let [one, other] = [1, 2].map(|byte| encrypted(&file, byte, 7).next_packet().to_vec());
    assert!(one[..6] == other[..6] && one[6..10] != other[6..10] && one[10..15] == [7, 0, 0, 0, 0]);
    assert!(one.iter().zip(&other).skip(15).filter(|(a, b)| a == b).count() < 20);
    assert!(!one.windows(4).any(|bytes| Digest::of(&file).as_bytes().starts_with(bytes)));
    for key in [None, Some(key(2))] {
        assert_eq!(Inspector::new(key.as_ref()).push(&one), Err(Refusal::BadTag));
    }
}

#[test]
fn it_costs_22_bytes_a_packet() {
    // Long merges leave no padding.
    let file = interleaved_repeats(1, 300);
    for (sender, overhead) in [(sender(&file), 24), (encrypted(&file, 1, 0), 24 + 22)] {
        let lanes = sender.info().lanes.iter().map(|lane| lane.bytes_per_packet);
        assert_eq!(lanes.sum::<usize>(), 1200 - overhead);
    }
}

#[test]
fn it_needs_a_key_at_both_ends() {
    let mut options = SendOptions::default();
    options.encrypt = true;
    assert_eq!(Sender::new("file", options).unwrap_err(), SendError::NoKey);

    let mut packet = encrypted(b"file", 1, 0).next_packet().to_vec();
    forge::seal(&mut packet);
    assert_eq!(receiver(&[]).push(&packet), Intake::Refused(Refusal::BadTag));
}
