//! Signed streams.

use shinglecast::{Digest, PublicKey, Receiver, Refusal, Sender, Serial, SigningKey, Version};

use crate::common::forge::{Forger, content_lane, manifest, record};
use crate::link::*;

fn key(seed: u8) -> SigningKey {
    SigningKey::from_bytes([seed; 32])
}

fn signed(file: &[u8], seed: u8, serial: u64) -> Sender {
    sender_with(file, |o| (o.signing_key, o.serial) = (Some(key(seed)), Serial(serial)))
}

fn trusting(newest: Option<Version>) -> Receiver {
    receiver_with(b"old", |o| {
        (o.trusted, o.newest) = (vec![key(1).public_key(), key(2).public_key()], newest)
    })
}

fn outcome(mut receiver: Receiver, mut sender: Sender) -> Result<Vec<u8>, Option<Refusal>> {
    let received = feed(&mut receiver, packets(&mut sender).take(50));
    received.map(|received| received.data.into()).ok_or(receiver.progress().refusal)
}

#[test]
fn only_a_trusted_signature_lets_a_file_through() {
    assert_eq!(outcome(trusting(None), signed(b"new", 1, 0)), Ok(b"new".into()));
    assert_eq!(outcome(trusting(None), signed(b"new", 2, 0)), Ok(b"new".into()));
    assert_eq!(outcome(receiver(b"old"), signed(b"new", 3, 0)), Ok(b"new".into()));
    assert_eq!(outcome(trusting(None), signed(b"new", 3, 0)), Err(Some(Refusal::Untrusted)));
    assert_eq!(outcome(trusting(None), sender(b"new")), Err(Some(Refusal::Unsigned)));
    assert_eq!(outcome(trusting(None), sender(b"old")), Err(Some(Refusal::Unsigned)));
    assert!(PublicKey::from_bytes([0; 32]).is_err());
}

#[test]
fn a_recording_cannot_roll_a_receiver_back() {
    let newest = Some(Version::new(Serial(5), Digest::of(b"five")));
    for (file, serial) in [(b"four", 4), (b"five", 4), (b"twin", 5)] {
        assert!(matches!(
            outcome(trusting(newest), signed(file, 1, serial)),
            Err(Some(Refusal::Stale { .. }))
        ));
    }
    assert_eq!(outcome(trusting(newest), signed(b"five", 1, 5)), Ok(b"five".into()));
    assert_eq!(outcome(trusting(newest), signed(b"four", 1, 6)), Ok(b"four".into()));
}

#[test]
fn the_signature_covers_every_byte_before_it() {
    use ed25519_dalek::Signer;

    let message = manifest(
        3,
        Digest::of(b"old").as_bytes(),
        &[content_lane(8, 8, 1), record(64, b""), record(65, &[1; 8])],
    );
    let signature = ed25519_dalek::SigningKey::from_bytes(&[1; 32])
        .sign(&[b"shinglecast 1 manifest", &message[..]].concat());
    let whole = [message, record(66, &signature.to_bytes())].concat();
    let accepted = |bytes: &[u8]| {
        trusting(None).push(&Forger::new(bytes, 300).packet(0, &[])) == shinglecast::Intake::Kept
    };
    assert!(accepted(&whole));
    for at in 0..whole.len() {
        let mut changed = whole.clone();
        changed[at] ^= 1;
        assert!(!accepted(&changed), "byte {at}");
    }
}
