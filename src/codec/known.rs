//! What a receiver knows of a layer.

use std::ops::Range;
use std::sync::Arc;

use super::lz::record::unit;
use crate::storage::{Origin, Source, Splice, Spliced, shared};

pub(crate) struct Known {
    /// The layer, with zeros in its holes.
    pub(crate) source: Arc<dyn Source>,
    /// In order, and never adjacent.
    pub(crate) holes: Vec<Range<u64>>,
}

impl Known {
    /// A layer whose holes are the runs of its `splice`.
    pub(super) fn of(splice: Splice, sources: Vec<Arc<dyn Source>>) -> Self {
        let holes = splice.stretches().filter(|&(_, origin)| origin == Origin::Run(0));
        let holes = holes.map(|(range, _)| range).collect();
        Self { source: Arc::new(Spliced { splice, sources }), holes }
    }

    /// A layer of `lengths`, which are zero where they are missing.
    pub(super) fn lengths(lengths: Vec<u8>) -> Self {
        Self { holes: places(lengths.iter().map(|&length| length == 0)), source: shared(lengths) }
    }
}

/// The stretches in which `flags` are set.
pub(super) fn places(flags: impl Iterator<Item = bool>) -> Vec<Range<u64>> {
    joined((0..).zip(flags).filter(|&(_, flag)| flag).map(|(place, _)| place..place + 1))
}

/// The holes in the `lengths` of some records, and in those records, which begin at `start`. Each of
/// their `chunks` has its length, and whether it is missing.
pub(super) fn record_holes(
    chunks: impl Iterator<Item = (u32, bool)>,
    lengths: &[u8],
    start: u64,
) -> [Vec<Range<u64>>; 2] {
    let chunks = Vec::from_iter(chunks);
    let records = chunks.iter().zip(lengths).scan(start, |end, (&(len, is_missing), &units)| {
        let start = std::mem::replace(end, *end + (usize::from(units) * unit(len as usize)) as u64);
        Some(start..if is_missing { *end } else { start })
    });
    [places(chunks.iter().map(|chunk| chunk.1)), joined(records)]
}

/// For each chunk of these `lens`, whether it lies in one of the `holes`.
pub(super) fn missing(lens: &[u32], holes: &[Range<u64>]) -> Vec<bool> {
    let (mut holes, mut offset) = (holes.iter().peekable(), 0);
    let is_missing = |&len: &u32| {
        holes.next_if(|hole| hole.end <= offset);
        offset += u64::from(len);
        holes.peek().is_some_and(|hole| hole.start < offset)
    };
    lens.iter().map(is_missing).collect()
}

/// Without the empty ones, and with neighbours as one.
pub(super) fn joined(ranges: impl Iterator<Item = Range<u64>>) -> Vec<Range<u64>> {
    let mut joined: Vec<Range<u64>> = Vec::new();
    for range in ranges.filter(|range| !range.is_empty()) {
        match joined.last_mut() {
            Some(last) if last.end == range.start => last.end = range.end,
            _ => joined.push(range),
        }
    }
    joined
}
