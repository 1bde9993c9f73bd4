//! The chunk alphabet: a shingle is one step from a chunk to the next.
//!
//! From the top, an element holds the vertex left (34 bits), the vertex entered (34), and the entered
//! chunk's length less one (14) and fingerprint (44). Vertices that collide are only repeats, which
//! merges resolve.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

use super::chunker::{Reach, boundaries};
use super::{END, START};
use crate::reconcile::Element;
use crate::{Digest, parallel};

const VERTEX_BITS: u32 = 34;
const LENGTH_BITS: u32 = 14;
const FINGERPRINT_BITS: u32 = 44;
/// The bits that describe the chunk itself.
pub(super) const CHUNK_BITS: u32 = LENGTH_BITS + FINGERPRINT_BITS;
/// The most chunks before a repeated one that its vertex covers.
const CONTEXT: usize = 16;

struct Chunk {
    /// The length less one, and the fingerprint.
    description: u64,
    /// More of the chunk's hash, independent of the fingerprint.
    name: u64,
}

pub(super) fn shingles(data: &[u8], reach: Reach, key: &Digest) -> Vec<Element> {
    let boundaries = boundaries(data, reach);
    let spans: Vec<&[usize]> = boundaries.windows(2).collect();
    let describe =
        |spans: &[&[usize]]| spans.iter().map(|span| chunk(&data[span[0]..span[1]], key)).collect();
    let chunks: Vec<Chunk> =
        parallel::map::<_, Vec<_>>(spans.chunks(1024), describe).into_iter().flatten().collect();

    let mut repeated = HashedMap::with_capacity_and_hasher(chunks.len(), <_>::default());
    for chunk in &chunks {
        repeated.entry(chunk.name).and_modify(|repeated| *repeated = true).or_insert(false);
    }
    // A repeated chunk's vertex reaches back to the nearest unique chunk, so that most repeats are
    // different vertices and need no merge, while an edit still changes only a few shingles.
    let (mut from, mut anchor) = (START, 0);
    let mut shingles = Vec::with_capacity(chunks.len());
    for (i, chunk) in chunks.iter().enumerate() {
        if !repeated[&chunk.name] {
            anchor = i;
        }
        let covered = &chunks[anchor.max(i.saturating_sub(CONTEXT))..=i];
        let to = if i + 1 == chunks.len() { END } else { vertex(covered) };
        let ends = from << VERTEX_BITS | to;
        shingles.push(Element::from_low_bits(ends << CHUNK_BITS | u128::from(chunk.description)));
        from = to;
    }
    shingles
}

fn chunk(bytes: &[u8], key: &Digest) -> Chunk {
    let hash = blake3::keyed_hash(key.as_bytes(), bytes);
    let words = hash.as_bytes().as_chunks().0;
    let fingerprint = u64::from_le_bytes(words[0]) & ((1 << FINGERPRINT_BITS) - 1);
    let description = (bytes.len() as u64 - 1) << FINGERPRINT_BITS | fingerprint;
    Chunk { description, name: u64::from_le_bytes(words[1]) }
}

fn vertex(covered: &[Chunk]) -> u128 {
    let mixed = covered
        .iter()
        .fold(0u64, |mixed, chunk| (mixed.rotate_left(32) ^ chunk.name).wrapping_mul(ODD));
    u128::from(mixed >> (64 - VERTEX_BITS)).max(START + 1)
}

pub(super) fn ends(shingle: Element) -> (u128, u128) {
    let ends = shingle.get() >> CHUNK_BITS;
    (ends >> VERTEX_BITS, ends & ((1 << VERTEX_BITS) - 1))
}

/// The length of the chunk that `shingle` enters.
pub(super) fn length(shingle: Element) -> u64 {
    ((shingle.get() >> FINGERPRINT_BITS) as u64 & ((1 << LENGTH_BITS) - 1)) + 1
}

/// 2^64 divided by the golden ratio.
const ODD: u64 = 0x9e37_79b9_7f4a_7c15;

/// A map whose keys are keyed hashes already, so that hashing them again would buy nothing.
pub(super) type HashedMap<V> = HashMap<u64, V, BuildHasherDefault<Spread>>;

#[derive(Default)]
pub(super) struct Spread(u64);

impl Hasher for Spread {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(byte.into()));
    }

    fn write_u64(&mut self, value: u64) {
        self.0 = (self.0 ^ value).wrapping_mul(ODD);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}
