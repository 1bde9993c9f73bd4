//! Seeded faulty links: any format, options and old file, under loss, repeats, disorder, damage and
//! forgery. `SHINGLECAST_LINKS` in the environment says how many to run, or which.

use fastrand::Rng;
use shinglecast::Sender;

use crate::common::forge;
use crate::common::parts::Part;
use crate::link::*;
use crate::seeded::{self, Features};

fn run(seed: u64) -> Features {
    /// Forgeries can hold a receiver up for as long as they last.
    const FORGED_UNTIL: usize = 30;
    let (mut rng, format) = (Rng::with_seed(seed), seeded::format(seed));
    let (mut old, mut new) = (Vec::new(), Vec::new());
    for part in seeded::parts(&mut rng, 20, seed) {
        let (bytes, side) = (part.bytes(), rng.u8(..8));
        match side {
            0 => {}
            1 | 2 => old.extend(Part { revision: rng.u8(1..), ..part }.bytes()),
            _ => old.extend(&bytes),
        }
        if side != 3 {
            new.extend(bytes);
        }
    }
    let mut options = seeded::options(&mut rng, format);
    // The mix may be tuned for this receiver, or for another.
    options.tune_from = match rng.u8(..8) {
        0 => Some(seeded::snapshot(&old)),
        1 => Some(seeded::snapshot(&new[..new.len() / 2])),
        _ => None,
    };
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
    seeded::features(sender.info())
}

#[test]
fn every_faulty_link_gives_the_right_file() {
    seeded::run_all("SHINGLECAST_LINKS", 300, run);
}
