use super::*;
use crate::{SendOptions, Sender};

/// Indexing one file and copying from another is what a colliding fingerprint amounts to: the
/// layout takes a chunk for a different one.
#[test]
fn a_false_chunk_match_is_noticed_and_outlived() {
    let mut rng = fastrand::Rng::with_seed(1);
    let new: Vec<u8> = (0..200_000).map(|_| rng.u8(..)).collect();
    // With so long a hole, the layout is known some packets before anything is copied.
    let old = Bytes::from([&new[..50_000], &new[60_000..]].concat());
    let mut impostor = old.to_vec();
    impostor[150_000] ^= 1;
    let impostor = Bytes::from(impostor);
    let cost = |spoilt_attempts: u32| {
        let options = SendOptions { start: Some(7), ..SendOptions::default() };
        let mut sender = Sender::new(new.clone(), options).unwrap();
        let mut receiver = Receiver::new(old.clone(), ReceiveOptions::default());
        loop {
            receiver.push(sender.next_packet());
            if let Some(received) = receiver.solve() {
                assert!(received.data == new);
                return (received.way, received.bytes_heard);
            }
            let spoil = receiver.progress().stage == Stage::Filling
                && receiver.indexings.0 <= spoilt_attempts;
            receiver.old.data = if spoil { impostor.clone() } else { old.clone() };
        }
    };
    assert!(matches!(cost(0), (Way::Shingles, ..20_000)));
    assert!(matches!(cost(1), (Way::Shingles, 20_000..40_000)));
    assert!(matches!(cost(u32::MAX), (Way::Content, ..290_000)));
}
