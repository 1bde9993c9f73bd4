//! What a receiver holds. Nothing of it is read until some way needs it.

use std::io;
use std::sync::Arc;

use super::reuse::Lineage;
use crate::filter::Filter;
use crate::identity::Digest;
use crate::storage::{Snapshot, Source, Spliced, Workspace};

pub(super) struct Old {
    pub(super) sources: Vec<Arc<dyn Source>>,
    hashed: Vec<Hashed>,
    /// Where the only source is a file that was rebuilt: what it reads from the caller's sources.
    lineage: Option<Lineage>,
}

/// The old files after a filter, in the form in which they are cut.
#[derive(Default)]
pub(super) struct OldStrings {
    pub(super) sources: Vec<Arc<dyn Source>>,
    /// What each of them reads from the old files.
    pub(super) lineages: Vec<Lineage>,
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
    pub(super) fn of(file: Snapshot, reused: Lineage) -> Self {
        let hashed = vec![Hashed::Done(file.clone())];
        Self { sources: vec![Arc::new(file)], hashed, lineage: Some(reused) }
    }

    /// Turns stretches of these sources into stretches of the caller's.
    pub(super) fn trace(&self, reused: Lineage) -> Lineage {
        match &self.lineage {
            Some(lineage) => reused.through(std::slice::from_ref(lineage)),
            None => reused,
        }
    }

    /// The bytes of all sources together.
    pub(super) fn size(&self) -> u64 {
        self.sources.iter().map(|source| source.size()).sum()
    }

    /// The sources after `filter`, for a new file of `size` bytes. A filter may copy what it is given,
    /// so it gets only the start of a source that is far larger than that, such as a whole disk.
    pub(super) fn strings(
        &self,
        filter: Filter,
        size: u64,
        workspace: &Workspace,
    ) -> io::Result<OldStrings> {
        const TIMES: u64 = 3;
        const AT_LEAST: u64 = 256 << 20;
        let (mut strings, most) = (OldStrings::default(), (TIMES * size).max(AT_LEAST));
        for (number, mut source) in self.sources.iter().cloned().enumerate() {
            if filter != Filter::None && source.size() > most {
                source = Arc::new(Spliced::start(source, most));
            }
            let string = filter.apply(source, workspace)?;
            strings.lineages.push(Lineage::of(&string.passed, number..number + 1));
            strings.sources.push(string.output);
        }
        Ok(strings)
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
