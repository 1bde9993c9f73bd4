//! Content-defined cuts, at the local minima of a rolling hash.
//!
//! Whether a position is a cut depends only on the bytes near it, so an edit moves no distant cut
//! and any stretch of the file can be cut on its own thread.

use std::ops::{Range, RangeInclusive};
use std::sync::LazyLock;

use crate::limits::{self, LimitError};
use crate::parallel;

/// Bytes that the rolling hash covers: each step shifts it by 32 / `WINDOW` bits.
const WINDOW: usize = 16;
/// Positions hashed at a time, few enough to stay in cache.
const STRETCH: usize = 1 << 16;

/// How far on either side a cut's hash must be the lowest. Chunks average twice this, plus one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reach(u16);

impl Reach {
    pub(crate) const MAX: u64 = 2047;

    pub(crate) fn new(reach: u64) -> Result<Self, LimitError> {
        limits::check("the chunker's reach", reach, 8..=Self::MAX).map(|reach| Self(reach as u16))
    }

    pub(crate) fn get(self) -> usize {
        self.0.into()
    }

    pub(crate) fn mean_chunk(self) -> usize {
        2 * self.get() + 1
    }

    /// Data without minima, such as a run of one byte, is cut after this many bytes.
    fn longest_chunk(self) -> usize {
        8 * (self.get() + 1)
    }

    pub(super) fn count_range(self, size: u64) -> RangeInclusive<u64> {
        // Minima are more than the reach apart, and a forced cut follows a longest chunk.
        size.div_ceil(self.longest_chunk() as u64)..=size / self.get() as u64 + 2
    }
}

static GEAR: LazyLock<[u32; 256]> = LazyLock::new(|| {
    let mut stream = blake3::Hasher::new_derive_key("shinglecast 1 gear").finalize_xof();
    std::array::from_fn(|_| {
        let mut word = [0; 4];
        stream.fill(&mut word);
        u32::from_le_bytes(word)
    })
});

/// Where the chunks of `data` begin and end: 0, each cut, and the length unless that is 0.
pub(super) fn boundaries(data: &[u8], reach: Reach) -> Vec<usize> {
    let stretches =
        (0..data.len()).step_by(STRETCH).map(|start| start..data.len().min(start + STRETCH));
    let minima = parallel::map(stretches, |stretch| local_minima(data, stretch, reach.get()));
    let mut boundaries = vec![0];
    let mut last = 0;
    for end in minima.into_iter().flatten().map(|position| position + 1).chain([data.len()]) {
        while last < end {
            last = end.min(last + reach.longest_chunk());
            boundaries.push(last);
        }
    }
    boundaries
}

/// The positions in `stretch` whose hash is below the `reach` before, and not above the `reach` after.
fn local_minima(data: &[u8], stretch: Range<usize>, reach: usize) -> Vec<usize> {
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

#[cfg(test)]
mod tests {
    use super::*;

    fn plain_boundaries(data: &[u8], reach: Reach) -> Vec<usize> {
        let hash = |i: usize| {
            let term = |back: usize| GEAR[usize::from(data[i - back])] << (back * 32 / WINDOW);
            (0..WINDOW.min(i + 1)).map(term).fold(0, u32::wrapping_add)
        };
        let hashes: Vec<u32> = (0..data.len()).map(hash).collect();
        let mut boundaries = vec![0];
        for (i, hash) in hashes.iter().enumerate() {
            let minimum = hashes[..i].iter().rev().take(reach.get()).all(|other| hash < other)
                && hashes[i + 1..].iter().take(reach.get()).all(|other| hash <= other);
            if minimum
                || i + 1 == data.len()
                || i + 1 - boundaries.last().unwrap() == reach.longest_chunk()
            {
                boundaries.push(i + 1);
            }
        }
        boundaries
    }

    #[test]
    fn cuts_agree_with_the_definition() {
        let mut rng = fastrand::Rng::with_seed(1);
        for len in [0, 1, 2, 64, 700, STRETCH - 1, STRETCH, STRETCH + 1, 3 * STRETCH + 5] {
            for (letters, period) in
                [(255, usize::MAX), (1, usize::MAX), (0, 1), (255, 7), (255, 100)]
            {
                let unit: Vec<u8> = (0..len.min(period)).map(|_| rng.u8(..=letters)).collect();
                let data: Vec<u8> = unit.into_iter().cycle().take(len).collect();
                for reach in [8, 63, Reach::MAX].map(|reach| Reach::new(reach).unwrap()) {
                    let boundaries = boundaries(&data, reach);
                    assert!(
                        boundaries == plain_boundaries(&data, reach),
                        "{len} {letters} {period} {reach:?}"
                    );
                    assert!(reach.count_range(len as u64).contains(&(boundaries.len() as u64 - 1)));
                }
            }
        }
    }
}
