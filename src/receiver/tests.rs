use super::*;
use crate::{SendOptions, Sender};

/// Changing a byte of the old file once it is indexed is what a colliding fingerprint amounts to:
/// the layout takes a chunk for another.
#[test]
fn a_false_chunk_match_is_noticed_and_outlived() {
    let mut rng = fastrand::Rng::with_seed(1);
    let old: Vec<u8> = (0..200_000).map(|_| rng.u8(..)).collect();
    let mut new = old.clone();
    rng.fill(&mut new[50_000..60_000]);
    let cost = |damage: Option<usize>| {
        let options = SendOptions { start: Some(7), ..SendOptions::default() };
        let mut sender = Sender::new(new.clone(), options).unwrap();
        let mut receiver = Receiver::new(old.clone(), ReceiveOptions::default());
        loop {
            receiver.push(sender.next_packet());
            if let Some(received) = receiver.solve() {
                assert!(received.data == new);
                return (received.way, received.bytes_heard);
            }
            if let Some(place) = damage.filter(|_| receiver.indexings.0 > 0) {
                let mut impostor = old.clone();
                impostor[place] ^= 1;
                receiver.old.data = impostor.into();
            }
        }
    };
    assert!(matches!(cost(None), (Way::Shingles, ..20_000)));
    let (way, bytes) = cost(Some(150_000));
    assert!(way == Way::Content && bytes < 290_000, "{way} {bytes}");
}
