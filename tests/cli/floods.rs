//! Under a memory cap, a receiver outlasts a flood and takes the stream that follows it.

use std::io::{BufWriter, Write};

use shinglecast::Digest;

use crate::common::forge::{self, Forger, content_lane, lane, manifest, varint};
use crate::common::random;
use crate::place::*;

/// The flood is played so often that keeping it would break the cap.
fn outlasts(times: usize, flood: impl Iterator<Item = Vec<u8>>) {
    let place = Place::new();
    let mut file = BufWriter::new(std::fs::File::create(place.path("flood")).unwrap());
    flood.for_each(|bytes| file.write_all(&bytes).unwrap());
    file.flush().unwrap();
    place.ok(&format!(
        "shinglecast send new --to s 2> /dev/null
         (cat {} s || true) | (ulimit -d 100000; RAYON_NUM_THREADS=2 shinglecast receive old)",
        "flood ".repeat(times)
    ));
    assert!(place.same("old", "new"));
}

fn claim(n: u32, size: u64, lanes: &[Vec<u8>], packet_size: usize) -> Forger {
    Forger::new(&manifest(size, Digest::of(&n.to_le_bytes()).as_bytes(), lanes), packet_size)
}

/// The largest file that a receiver takes by default, with as many shingles as it can have.
fn huge_lanes(width: u16) -> Vec<Vec<u8>> {
    vec![lane(1, width, &[varint(8), varint(500_000_000)].concat()), content_lane(width, 100, 4096)]
}

#[test]
fn junk() {
    outlasts(20, [random(1, 8_000_000), forge::prefix(1, 65_000).repeat(200_000)].into_iter());
}

#[test]
fn duplicates() {
    outlasts(
        20,
        std::iter::repeat_n(claim(0, 4 << 30, &huge_lanes(500), 1200).packet(0, &[]), 8000),
    );
}

#[test]
fn stream_ids_with_whole_manifests() {
    outlasts(2, (0..3000).map(|n| claim(n, 4 << 30, &huge_lanes(500), 1200).packet(0, &[])));
}

#[test]
fn stream_ids_that_each_call_for_an_index_of_the_old_file() {
    let lanes = [lane(1, 480, &[varint(8), varint(17_000)].concat()), content_lane(500, 6, 1)];
    outlasts(2, (0..5000).map(|n| claim(n, 300_000, &lanes, 1200).packet(0, &[])));
}

#[test]
fn valid_packets_whose_manifests_never_complete() {
    let forger = claim(0, 1, &[], 65_000);
    outlasts(
        1,
        (0..2400).map(|n: u32| {
            let mut packet = forger.packet(n, &[]);
            (packet[6], packet[15]) = ((n % 30) as u8, 255);
            forge::seal(&mut packet);
            packet
        }),
    );
}

#[test]
fn valid_packets_whose_file_never_has_its_digest() {
    let lanes = [lane(1, 240, &[varint(64), varint(2300)].concat()), content_lane(60_000, 1000, 1)];
    let (forger, noise) = (claim(0, 300_000, &lanes, 65_000), random(1, 70_000));
    outlasts(10, (0..300).map(|n| forger.packet(n, &noise[n as usize..])));
}
