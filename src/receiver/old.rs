//! What a receiver holds. Nothing of it is read until some way needs it.

use std::io;
use std::sync::Arc;

use super::result::Reuse;
use crate::filter::code::x86;
use crate::identity::Digest;
use crate::storage::{Snapshot, Source, Splice, Spliced, Workspace};

pub(super) struct Old {
    pub(super) sources: Vec<Arc<dyn Source>>,
    hashed: Vec<Hashed>,
    /// Where the only source is a file that was rebuilt: what it reads from the caller's sources.
    lineage: Option<Vec<Reuse>>,
}

#[derive(Clone)]
enum Hashed {
    NotYet,
    Done(Snapshot),
    /// The error was reported, and must not stand in the way of the content lane.
    Failed,
}

impl Old {
    pub(super) fn new(sources: Vec<Arc<dyn Source>>) -> Self {
        Self { hashed: vec![Hashed::NotYet; sources.len()], sources, lineage: None }
    }

    /// A rebuilt file, which has `reused` these stretches.
    pub(super) fn of(file: Snapshot, reused: Vec<Reuse>) -> Self {
        let hashed = vec![Hashed::Done(file.clone())];
        Self { sources: vec![Arc::new(file)], hashed, lineage: Some(reused) }
    }

    /// Turns stretches of these sources into stretches of the caller's.
    pub(super) fn trace(&self, reused: Vec<Reuse>) -> Vec<Reuse> {
        let Some(lineage) = &self.lineage else { return reused };
        let trace = |Reuse { range, offset, .. }: Reuse| {
            let end = offset + (range.end - range.start);
            let first = lineage.partition_point(|earlier| earlier.range.end <= offset);
            let overlapping = lineage[first..].iter().take_while(move |one| one.range.start < end);
            overlapping.map(move |earlier| {
                let (from, to) = (earlier.range.start.max(offset), earlier.range.end.min(end));
                Reuse {
                    range: range.start + (from - offset)..range.start + (to - offset),
                    source: earlier.source,
                    offset: earlier.offset + (from - earlier.range.start),
                }
            })
        };
        reused.into_iter().flat_map(trace).collect()
    }

    /// The bytes of all sources together.
    pub(super) fn size(&self) -> u64 {
        self.sources.iter().map(|source| source.size()).sum()
    }

    /// Copies of the sources with their operands moved, for a new file of `size` bytes that is cut
    /// so. Of a source far larger than that, such as a whole disk, only the start is copied.
    pub(super) fn split(
        &self,
        size: u64,
        workspace: &Workspace,
    ) -> io::Result<Vec<Arc<dyn Source>>> {
        const TIMES: u64 = 3;
        const AT_LEAST: u64 = 256 << 20;
        let split = |source: &Arc<dyn Source>| {
            let splice = Splice::whole(source.size().min((TIMES * size).max(AT_LEAST)));
            let start = Spliced { splice, sources: vec![source.clone()] };
            x86::split(&start, workspace).map(|split| Arc::new(split) as _)
        };
        self.sources.iter().map(split).collect()
    }

    /// Hashes the sources of a `wanted` size.
    pub(super) fn hash(&mut self, wanted: impl Fn(u64) -> bool) -> io::Result<()> {
        for (source, hashed) in self.sources.iter().zip(&mut self.hashed) {
            if matches!(hashed, Hashed::NotYet) && wanted(source.size()) {
                *hashed = Hashed::Failed;
                *hashed = Hashed::Done(Snapshot::take(Arc::clone(source), |_, _| {})?);
            }
        }
        Ok(())
    }

    /// The first hashed source with a `wanted` digest, and its number.
    pub(super) fn find(&self, wanted: impl Fn(&Digest) -> bool) -> Option<(usize, &Snapshot)> {
        self.hashed.iter().enumerate().find_map(|(number, hashed)| match hashed {
            Hashed::Done(file) if wanted(&file.digest()) => Some((number, file)),
            _ => None,
        })
    }

    #[cfg(feature = "zstd")]
    pub(super) fn is_all_hashed(&self) -> bool {
        !self.hashed.iter().any(|hashed| matches!(hashed, Hashed::NotYet))
    }
}
