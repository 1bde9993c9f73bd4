//! Cutting wide rows into stripes of columns, which RaptorQ codes one at a time.
//!
//! Wide stripes are faster, but coding one takes three times its size in memory.

use std::ops::Range;

use super::Geometry;
use crate::parallel;

/// Vector code does best on whole cache lines.
const LINE: usize = 64;
/// Below this, a stripe's fixed cost outweighs what another thread gains.
const NARROWEST: usize = 128;

/// The widest stripe: 6 to 15 MB, by the size of the data.
pub(super) fn widest(geometry: Geometry) -> usize {
    let bytes = (6_000_000 + geometry.len / 4).min(15_000_000) as usize;
    (bytes / geometry.rows() / LINE * LINE).clamp(NARROWEST, 1 << 14)
}

/// How many stripes to code at once: two, or as many as together take the data's size in memory.
fn at_once(geometry: Geometry) -> usize {
    (geometry.len as usize / (3 * geometry.rows() * widest(geometry)))
        .max(2)
        .min(parallel::threads())
}

/// Cuts `width` columns evenly, and applies `f` to each stripe in order.
pub(super) fn map_stripes<T: Send>(
    geometry: Geometry,
    width: usize,
    f: impl Fn(Range<usize>) -> T + Sync,
) -> Vec<T> {
    let (fewest, lines) = (width.div_ceil(widest(geometry)), width.div_ceil(LINE));
    let count = fewest.next_multiple_of(at_once(geometry)).min(width / NARROWEST).max(fewest);
    let edge = |stripe: usize| width.min(stripe * lines / count * LINE);
    let stripes: Vec<_> = (0..count).map(|stripe| edge(stripe)..edge(stripe + 1)).collect();
    let share = |share: &[Range<usize>]| share.iter().cloned().map(&f).collect::<Vec<_>>();
    let shares = stripes.chunks(count.div_ceil(at_once(geometry)).max(1));
    parallel::map(shares, share).into_iter().flatten().collect()
}
