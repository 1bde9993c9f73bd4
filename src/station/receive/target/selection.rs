//! The entries of a version that this receiver does not want: those that it excludes, and under
//! `--deliver-once` those that it has delivered.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use crate::disk::Replacement;
use crate::identity::Digest;
use crate::mirror::Excludes;
use crate::report::{Context, Result};
use crate::tree::{Index, Node};

/// Stands for one state of one entry.
type Key = [u8; 16];

#[derive(Default)]
pub struct Selection {
    pub excludes: Excludes,
    /// The record of what has been delivered, and the keys in it.
    delivered: Option<(PathBuf, HashSet<Key>)>,
}

/// The keys of all entries of a version.
pub struct Delivery(Vec<Key>);

impl Selection {
    /// From now on, each state of an entry is delivered once. The `record` says which have been.
    pub fn deliver_once(&mut self, record: PathBuf) -> Result<()> {
        let bytes = match fs::read(&record) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            other => other.cannot("read", record.display())?,
        };
        self.delivered = Some((record, bytes.as_chunks().0.iter().copied().collect()));
        Ok(())
    }

    pub fn takes_all(&self) -> bool {
        self.excludes.patterns().is_empty() && self.delivered.is_none()
    }

    /// Hides what is not wanted of `index`. `digest` gives that of the file whose content lies in a range.
    pub fn apply(
        &self,
        index: &mut Index,
        mut digest: impl FnMut(Range<u64>) -> io::Result<Digest>,
    ) -> io::Result<Delivery> {
        let (mut keys, mut failure) = (Vec::new(), None);
        if self.takes_all() {
            return Ok(Delivery(keys));
        }
        index.hide(|path, entry, content, is_bare| {
            let is_directory = matches!(entry.node, Node::Directory { .. });
            if self.excludes.cover_path(Path::new(OsStr::from_bytes(path)), is_directory) {
                return true;
            }
            let Some((_, delivered)) = &self.delivered else { return false };
            let mut hasher = blake3::Hasher::new();
            hasher.update(path).update(&[0]);
            if let Some(time) = entry.time.filter(|_| !is_directory) {
                hasher.update(&time.seconds.to_le_bytes()).update(&time.nanos.to_le_bytes());
            }
            match entry.node {
                Node::File { size: 1.., .. } => match digest(content) {
                    Ok(digest) => _ = hasher.update(digest.as_bytes()),
                    Err(error) => failure = Some(error),
                },
                Node::Link { target } => _ = hasher.update(target),
                _ => {}
            }
            keys.push(hasher.finalize().as_bytes().as_chunks().0[0]);
            is_bare && delivered.contains(&keys[keys.len() - 1])
        });
        failure.map_or(Ok(Delivery(keys)), Err)
    }

    /// Records a version that is in place. What has left the source is forgotten.
    pub fn record(&mut self, Delivery(keys): Delivery) -> Result<()> {
        let Some((record, delivered)) = &mut self.delivered else { return Ok(()) };
        *delivered = keys.iter().copied().collect();
        let write = || {
            let mut replacement = Replacement::begin(record)?;
            replacement.write(keys.as_flattened())?;
            replacement.seal(None)?;
            replacement.commit()
        };
        write().cannot("write", record.display())
    }
}
