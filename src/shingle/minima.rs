//! The local minima of a rolling hash, at which chunks end.
//!
//! Whether a position is one depends only on the bytes near it, so an edit moves no distant cut and
//! any stretch of the file can be searched on its own thread.

use std::ops::Range;
use std::sync::LazyLock;

/// Bytes that the rolling hash covers: each step shifts it by 32 / `WINDOW` bits.
pub(super) const WINDOW: usize = 16;

pub(super) static GEAR: LazyLock<[u32; 256]> = LazyLock::new(|| {
    let mut stream = blake3::Hasher::new_derive_key("shinglecast 1 gear").finalize_xof();
    std::array::from_fn(|_| {
        let mut word = [0; 4];
        stream.fill(&mut word);
        u32::from_le_bytes(word)
    })
});

/// The positions in `stretch` whose hash is below the `reach` before, and not above the `reach` after.
pub(super) fn local_minima(data: &[u8], stretch: Range<usize>, reach: usize) -> Vec<usize> {
    let first = stretch.start.saturating_sub(reach + WINDOW);
    let gear = &*GEAR;
    let mut hash = 0u32;
    let roll = |&byte: &u8| {
        hash = (hash << (32 / WINDOW)).wrapping_add(gear[usize::from(byte)]);
        hash
    };
    let hashes: Vec<u32> =
        data[first..data.len().min(stretch.end + reach)].iter().map(roll).collect();

    // A position that is beaten from the right also beats everything between the two, and so does
    // one that is not beaten, so the search hops and looks at each hash about twice.
    let lowest = |range: Range<usize>| hashes[range].iter().copied().fold(u32::MAX, u32::min);
    let mut minima = Vec::new();
    let mut at = stretch.start - first;
    while at < stretch.end - first {
        let ahead = at + 1..hashes.len().min(at + 1 + reach);
        let rival = lowest(ahead.clone());
        if rival < hashes[at] {
            at += 1 + hashes[ahead].iter().position(|&hash| hash == rival).unwrap_or(0);
            continue;
        }
        if at == 0 || hashes[at] < lowest(at.saturating_sub(reach)..at) {
            minima.push(first + at);
        }
        at += reach + 1;
    }
    minima
}
