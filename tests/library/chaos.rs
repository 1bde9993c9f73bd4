//! Seeded faulty links: any options and any old file, under loss, repeats, disorder, damage and
//! forgery. `SHINGLECAST_LINKS` in the environment says how many to run.

use fastrand::Rng;
use shinglecast::{Format, SendOptions, Sender, SharedKey};

use crate::common::{forge, random, text};
use crate::link::*;

fn piece(rng: &mut Rng) -> Vec<u8> {
    let len = rng.usize(..1 << rng.clone().u32(1..13));
    match rng.u8(..4) {
        0 => vec![rng.u8(..2); len],
        1 => text(rng.u64(..3), len / 32),
        _ => random(rng.u64(..9), len),
    }
}

fn options(rng: &mut Rng) -> SendOptions {
    let mut options = SendOptions::default();
    (options.start, options.packet_size) = (Some(rng.u32(..)), size(rng.usize(128..1500)));
    options.landmarks = rng.u8(..8) > 0;
    options.key = (rng.u8(..4) == 0).then(|| SharedKey::from_bytes([1; 32]));
    if rng.bool() {
        (options.format, options.pack) = (Some(Format::V2), rng.bool());
        #[cfg(feature = "encrypt")]
        {
            options.encrypt = options.key.is_some();
        }
    }
    options
}

fn run(seed: u64) {
    /// Forgeries can hold a receiver up for as long as they last.
    const FORGED_UNTIL: usize = 30;
    let mut rng = Rng::with_seed(seed);
    let (mut old, mut new) = (Vec::new(), Vec::new());
    for _ in 0..rng.usize(..30) {
        let (piece, side) = (piece(&mut rng), rng.u8(..8));
        old.extend(piece.iter().filter(|_| side != 0));
        new.extend(piece.iter().filter(|_| side != 1));
    }
    let options = options(&mut rng);
    let mut receiver =
        receiver_with(if rng.u8(..8) == 0 { &[] } else { &old }, |o| o.key = options.key.clone());
    let mut sender = Sender::new(new.clone(), options).unwrap();
    let (loss, faults, mut held) = (rng.u8(..200), rng.u8(..60), Vec::new());
    let link = packets(&mut sender).take(50_000).enumerate().flat_map(|(number, mut packet)| {
        let at = rng.usize(..packet.len());
        match (rng.u8(..) < faults).then(|| rng.u8(..5)) {
            _ if rng.u8(..) < loss => return Vec::new(),
            Some(0) => return vec![packet.clone(), packet],
            Some(1) => std::mem::swap(&mut packet, &mut held),
            Some(2) => packet.truncate(at),
            Some(fault) => {
                packet[at] ^= rng.u8(1..);
                if fault == 3 && number < FORGED_UNTIL {
                    forge::seal(&mut packet);
                }
            }
            None => {}
        }
        vec![packet]
    });
    let received =
        feed(&mut receiver, link).unwrap_or_else(|| panic!("link {seed} never finished"));
    assert!(received.data == new, "link {seed} gave a wrong file");
}

#[test]
fn every_faulty_link_gives_the_right_file() {
    let count = std::env::var("SHINGLECAST_LINKS").map_or(300, |count| count.parse().unwrap());
    (0..count).for_each(run);
}
