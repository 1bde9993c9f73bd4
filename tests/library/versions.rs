//! Several files and versions on one link.

use shinglecast::{Intake, Receiver, Refusal, Sender, Serial, Way};

use crate::common::{edited, random};
use crate::link::*;

fn version(file: &[u8], serial: u64) -> Sender {
    sender_with(file, |o| o.serial = Serial(serial))
}

#[test]
fn both_ends_can_move_to_another_thread() {
    let file = random(1, 10_000);
    let (mut sender, mut receiver): (Sender, Receiver) = (sender(&file), receiver(&[]));
    let received = std::thread::spawn(move || feed(&mut receiver, packets(&mut sender))).join();
    assert!(received.unwrap().unwrap().data == file);
}

#[test]
fn each_version_comes_once_builds_on_the_last_and_never_goes_back() {
    let first = random(1, 300_000);
    let second = edited(&first, 2, 2);
    let mut receiver = receiver(&[]);
    assert!(feed(&mut receiver, packets(&mut version(&first, 1))).unwrap().data == first);
    assert!(feed(&mut receiver, packets(&mut version(&first, 1)).take(500)).is_none());
    assert_eq!(receiver.progress().packets_heard, 500);
    let received = feed(&mut receiver, packets(&mut version(&second, 2))).unwrap();
    assert!(received.data == second && received.packets_heard < 10);
    assert_eq!(received.bytes_heard, received.packets_heard * 1200);
    assert!(feed(&mut receiver, packets(&mut version(&first, 1)).take(500)).is_none());
    assert!(matches!(receiver.progress().refusal, Some(Refusal::Stale { serial: Serial(1), .. })));
    assert_eq!(feed(&mut receiver, packets(&mut version(&second, 3))).unwrap().way, Way::Unchanged);
}

#[test]
fn a_receiver_outlasts_many_abandoned_versions() {
    let (old, mut receiver) = (random(1, 100_000), receiver(&random(1, 100_000)));
    for serial in 1..100 {
        assert!(
            feed(
                &mut receiver,
                packets(&mut version(&random(serial + 1, 50_000), serial)).take(10)
            )
            .is_none()
        );
    }
    let new = edited(&old, 1, 2);
    let received = feed(&mut receiver, packets(&mut version(&new, 100))).unwrap();
    assert!(received.data == new && received.packets_heard < 990 + 20);
}

#[test]
fn streams_that_differ_only_in_their_serials_add_up() {
    let file = random(1, 300_000);
    let [mut one, mut other] = [7, 8].map(|serial| {
        sender_with(&file, |o| (o.serial, o.start) = (Serial(serial), Some(serial as u32 * 1000)))
    });
    let received = receive(&[], &file, packets(&mut one).take(200).chain(packets(&mut other)));
    let alone = receive(&[], &file, packets(&mut one)).packets_heard;
    assert!(received.version.serial == Serial(8) && received.packets_heard <= alone + 2);
    assert!(alone < 350, "{alone}");
}

#[test]
fn channels_keep_files_apart() {
    let names: Vec<String> =
        (0..40).map(|n| format!("channel {n}")).chain([String::new()]).collect();
    let sender = |name: &String| {
        sender_with(&name.repeat(300).into_bytes(), |o| o.channel = name.parse().unwrap())
    };
    let mut senders: Vec<Sender> = names.iter().map(sender).collect();
    let round =
        |_| senders.iter_mut().map(|sender| sender.next_packet().to_vec()).collect::<Vec<_>>();
    let air: Vec<_> = (0..10).flat_map(round).collect();
    for name in &names {
        let mut receiver = receiver_with(b"old", |o| o.channel = name.parse().unwrap());
        assert_eq!(feed(&mut receiver, air.clone()).unwrap().data, name.repeat(300));
    }
    let mut elsewhere = receiver_with(&[], |o| o.channel = "elsewhere".parse().unwrap());
    assert_eq!(elsewhere.push(&air[0]), Intake::Refused(Refusal::OtherChannel));
    assert!(feed(&mut elsewhere, packets(&mut senders[7]).take(10)).is_none());
    assert!(elsewhere.progress().to_string().ends_with("another channel, \"channel 7\""));
}
