//! What different kinds of file cost on a perfect link.

use shinglecast::{Alphabet, ShingleLength, Way};

use crate::common::{edited, interleaved_repeats, random, text};
use crate::link::*;

#[test]
fn one_edit_in_16_mb_takes_at_most_8_packets() {
    let old = random(1, 16_000_000);
    let received = sync(&old, &edited(&old, 1, 2));
    assert!(received.way == Way::Shingles && received.packets_heard <= 8, "{received:?}");
}

/// A real collision, found by trying half a billion chunks against those of one file.
#[test]
fn a_false_chunk_match_is_noticed_and_outlived() {
    // The rolling hash of these bytes is so low that every chunk ends with them.
    let chunk = |start: &[u8]| [start, b"cut heretdusynba"].concat();
    let new: Vec<u8> = random(1, 64 << 14).chunks(64).flat_map(chunk).collect();
    let (before, rest) = new.split_at(8849 * 80);
    let (victim, after) = rest.split_at(80);
    let fingerprint = |chunk: &[u8]| {
        let hash = blake3::keyed_hash(blake3::hash(&new).as_bytes(), chunk);
        u64::from_le_bytes(hash.as_bytes().as_chunks().0[0]) % (1 << 44)
    };
    let [honest, impostor] =
        [0u64, 513_151_501].map(|n| chunk(&[&n.to_le_bytes()[..], &[0; 56]].concat()));
    assert_eq!(fingerprint(&impostor), fingerprint(victim));

    let [plain, misled] = [honest, impostor].map(|own| sync(&[before, &own, after].concat(), &new));
    assert_eq!(misled.way, Way::Shingles);
    assert!((plain.packets_heard + 1..10).contains(&misled.packets_heard), "{plain:?} {misled:?}");
}

#[test]
fn interleaved_repeats_are_put_back_in_order() {
    let (old, other_order) =
        (interleaved_repeats(1, 500), |old: &[u8]| [&old[800_000..], &old[..800_000]].concat());
    for new in [edited(&old, 3, 2), other_order(&old)] {
        let received = sync(&old, &new);
        assert!(received.way == Way::Shingles && received.bytes_heard < 40_000, "{received:?}");
    }
}

#[test]
fn no_pair_of_awkward_files_costs_much_more_than_the_new_one() {
    let noise = random(1, 200_000);
    let files = [
        Vec::new(),
        vec![b'$'],
        vec![0; 3_000_000],
        b"ab$\0cde".repeat(60_000),
        noise.repeat(2),
        [&noise[77_777..], &noise[..77_777]].concat(),
        noise,
    ];
    for (n, new) in files.iter().enumerate() {
        let mut sender = sender(new);
        for (o, old) in files.iter().enumerate() {
            let received = receive(old, new, packets(&mut sender));
            assert!(
                received.bytes_heard <= new.len() as u64 * 3 / 2 + 6 * 1200,
                "{o} to {n}: {received:?}"
            );
            assert!(o != n || (received.way == Way::Unchanged && received.packets_heard <= 4));
        }
    }
}

#[test]
fn a_long_run_that_grows_is_a_root_of_high_multiplicity() {
    let noise = random(1, 100_000);
    let with_zeros = |len: usize| [&noise[..50_000], &vec![0; len], &noise[50_000..]].concat();
    let received = sync(&with_zeros(1_000_000), &with_zeros(2_000_000));
    assert!(received.way == Way::Shingles && received.bytes_heard < 200_000, "{received:?}");
}

#[test]
fn an_unrelated_old_file_costs_what_none_does() {
    for new in [random(1, 1_000_000), interleaved_repeats(3, 1000)] {
        let none = sync(&[], &new).bytes_heard;
        assert!(none <= new.len() as u64 * 145 / 100, "{none}");
        assert_eq!(sync(&random(2, new.len()), &new).bytes_heard, none);
    }
}

#[test]
fn every_packet_size_works_and_tiny_ones_cost_at_most_three_times_as_much() {
    let old = text(1, 9000);
    let new = edited(&old, 4, 2);
    let cost = |bytes| {
        receive(&old, &new, packets(&mut sender_with(&new, |o| o.packet_size = size(bytes))))
            .bytes_heard
    };
    assert!(cost(64) <= 3 * cost(1200));
    for bytes in (65..100).chain([255, 256, 577, 9000]) {
        assert!(cost(bytes) < 30_000, "{bytes}");
    }
    assert_eq!(cost(65_000), 65_000);
}

fn sync_bytes(old: &[u8], new: &[u8], length: ShingleLength) -> u64 {
    let mut sender =
        sender_with(new, |o| (o.alphabet, o.packet_size) = (Alphabet::Bytes(length), size(64)));
    let received = receive(old, new, packets(&mut sender));
    assert!(received.way == Way::Shingles || old == new);
    received.packets_heard
}

#[test]
fn katana_and_kanata_reconcile_in_both_directions() {
    for length in (2..=15).map(|length| ShingleLength::new(length).unwrap()) {
        assert!(sync_bytes(b"katana", b"kanata", length) < 20);
        assert!(sync_bytes(b"kanata", b"katana", length) < 20);
    }
}

#[test]
fn byte_shingles_spell_any_bytes_from_any_old_string() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..150 {
        let [old, new] = [(); 2].map(|()| {
            (0..rng.usize(..60)).map(|_| b"$\0\xffa"[rng.usize(..4)]).collect::<Vec<_>>()
        });
        assert!(sync_bytes(&old, &new, ShingleLength::new(rng.usize(2..=15)).unwrap()) < 70);
    }
    let old = random(1, 20_000);
    let new = edited(&old, 2, 2);
    // The length that Lambert's function suggests still leaves many merges; a longer one none.
    let (short, long) = (ShingleLength::for_data(&new), ShingleLength::new(8).unwrap());
    assert!(sync_bytes(&old, &new, short) < sync_bytes(&[], &new, short) / 5);
    assert!(sync_bytes(&old, &new, long) < 100);
}

#[test]
fn a_small_edit_does_not_wait_for_merges_that_only_confirm_the_old_order() {
    let new =
        [crate::common::random(5, 20_000), crate::common::interleaved_repeats(2, 1500)].concat();
    let mut sender = sender(&new);
    let wait = sender.info().lanes.iter().find_map(|lane| match lane.kind {
        shinglecast::LaneKind::Merges { size, .. } => Some(size / lane.bytes_per_packet as u64),
        _ => None,
    });
    let near = [&new[..9000], &new[9010..]].concat();
    let heard = receive(&near, &new, packets(&mut sender)).packets_heard;
    assert!(heard <= 5 && wait > Some(10), "{heard} against {wait:?}");

    // Phrases in another order have the same shingles, and only the merges tell.
    let mut shuffled = new.clone();
    shuffled[400_000..800_000].rotate_left(40_000);
    assert!(Some(receive(&shuffled, &new, packets(&mut sender)).packets_heard) >= wait);
}
