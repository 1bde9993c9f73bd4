//! Directories on disk: [`scan`] one as a tree's string, and [`stage`] a string to mirror it.
//!
//! Every path is resolved from an open root, one name at a time, and no link is followed. A target
//! changes only after everything has been checked, staged and written to a journal, which
//! [`recover`] finishes after a kill.

mod access;
mod apply;
mod backup;
mod build;
mod commit;
mod contents;
mod copy;
mod cursor;
mod error;
mod exclude;
mod files;
mod flush;
mod journal;
mod plan;
mod probe;
mod scan;
mod scanned;
mod status;
#[cfg(test)]
mod tests;
mod trouble;
mod view;
mod workshop;

#[cfg(test)]
use apply::Applied;
pub use apply::{ApplyOptions, Counts, Staged, is_interrupted, recover, stage};
pub use backup::back_up;
pub use contents::Reuse;
pub use error::TreeError;
pub use exclude::Excludes;
pub use scan::{ScanOptions, scan};
pub use scanned::Scan;

/// Runs `work` with enough stack to recurse through the deepest tree, whichever thread calls.
fn with_deep_stack<T>(work: impl FnOnce() -> T) -> T {
    // Unoptimised code takes over 4 KiB a level. Only what is touched takes memory.
    const SIZE: usize = crate::tree::MAX_DEPTH * (16 << 10);
    stacker::maybe_grow(SIZE / 4 * 3, SIZE, work)
}
