//! What callers ask of a scan or an update, and what they are told of it.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use super::exclude::Excludes;
use super::hints::Hints;
use crate::disk::mounts::Mounts;

/// What a scan takes in.
#[derive(Clone, Debug, Default)]
pub struct ScanOptions {
    pub excludes: Excludes,
    /// Whether the index has times of modification.
    pub times: bool,
    /// This end's own files and directories, left out if they lie inside the tree.
    pub spare: Vec<PathBuf>,
    /// For a receiver: a file that changes or cannot be read gives other bytes, and no error.
    pub lenient: bool,
    /// The mount points of earlier scans. One that is bare now is left alone.
    pub mounts: Mounts,
    /// What is to watch each directory from now on.
    pub hints: Option<Arc<Hints>>,
}

/// An entry that is left alone, and why.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Skipped {
    pub path: PathBuf,
    pub why: String,
}

impl fmt::Display for Skipped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "skipped {:?}: {}", self.path, self.why)
    }
}

/// What an update may do to its target.
#[derive(Clone, Debug, Default)]
pub struct ApplyOptions {
    /// Whether to remove what the source lacks.
    pub delete: bool,
    /// The most entries that may be removed.
    pub max_delete: Option<u64>,
    /// Where to keep what is replaced or removed. It may lie inside the target.
    pub backup_dir: Option<PathBuf>,
    /// This end's own files and directories, which stay if they lie inside the target.
    pub spare: Vec<PathBuf>,
}

/// The files, links and directories that an update touches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub created: u64,
    /// In content, type, mode or time. A directory's time does not count.
    pub changed: u64,
    pub deleted: u64,
}

/// An update that is in place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Applied {
    pub counts: Counts,
    /// What was given to [`Staged::commit`](super::Staged::commit).
    pub note: Vec<u8>,
}
