//! Tells whether a file has changed, without reading it.

use std::fs::{self, DirEntry};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

/// What changes whenever a file is written or replaced.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stamp {
    inode: (u64, u64),
    size: u64,
    modified: (i64, i64),
    /// Unlike the time of modification, this one cannot be set back.
    changed: (i64, i64),
}

impl Stamp {
    /// None where there is no such file.
    pub fn of(path: &Path) -> Option<Self> {
        let metadata = fs::metadata(path).ok()?;
        Some(Self {
            inode: (metadata.dev(), metadata.ino()),
            size: metadata.len(),
            modified: (metadata.mtime(), metadata.mtime_nsec()),
            changed: (metadata.ctime(), metadata.ctime_nsec()),
        })
    }

    /// The time since the last change, by this host's clock.
    pub fn age(self) -> Duration {
        let changed = Duration::new(self.changed.0.max(0) as u64, self.changed.1 as u32);
        UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(changed)
    }

    /// Whether a process that we may look at has the file open for writing. Only Linux tells.
    pub fn has_writer(self) -> bool {
        let entries = |path: &Path| fs::read_dir(path).into_iter().flatten().flatten();
        // The mode of a descriptor's link says how it was opened.
        let writes_it = |link: DirEntry| {
            link.metadata().is_ok_and(|link| link.mode() & 0o200 != 0)
                && Self::of(&link.path()).is_some_and(|open| open.inode == self.inode)
        };
        entries(Path::new("/proc"))
            .flat_map(|process| entries(&process.path().join("fd")))
            .any(writes_it)
    }
}
