//! The content lane, and the two ways from it to a file: whole, or by filling a layout's holes.

use std::io;
use std::sync::Arc;

use super::old::Old;
use super::result::Draft;
use super::whole::WholeLane;
use crate::fountain::{Fault, Mark, Repair};
use crate::shingle::{Layout, Map};
use crate::storage::{Origin, Source, Splice, Spliced, Workspace, shared, zeroed};
use crate::wire::ContentLane;

pub(super) struct Content {
    lane: ContentLane,
    whole: WholeLane,
    /// Symbols from before this may be forged, so no holes are filled from them.
    since: Mark,
}

/// A layout whose holes wait for symbols.
pub(super) struct Filling {
    /// The content, as far as the old files and the layout give it.
    known: Arc<Spliced>,
    /// The file in terms of the content.
    file: Splice,
    old_sources: usize,
    repair: Repair,
}

impl Content {
    pub(super) fn new(lane: ContentLane, workspace: &Workspace) -> Self {
        Self { lane, whole: WholeLane::new(lane.geometry, workspace), since: Mark::default() }
    }

    pub(super) fn push(&mut self, sequence: u32, bytes: &[u8]) -> bool {
        self.whole.heard.push(sequence, bytes)
    }

    /// The first failure to store a symbol since the last call.
    pub(super) fn take_failure(&mut self) -> Option<io::Error> {
        self.whole.heard.take_failure()
    }

    /// What was heard, as a share of what a receiver with no old file needs.
    pub(super) fn share(&self) -> f64 {
        self.whole.heard.share()
    }

    /// About how many packets such a receiver would still need.
    pub(super) fn packets_left(&self) -> u64 {
        self.whole.packets_left()
    }

    /// From now on, holes are filled only from symbols that are yet to come.
    pub(super) fn distrust(&mut self) {
        self.since = self.whole.heard.mark();
    }

    /// The file of `size` bytes from this lane alone. After that, or if it is spoilt, all that was
    /// heard is forgotten.
    pub(super) fn solve_whole(&mut self, size: u64) -> Result<Option<Draft>, Fault> {
        let outcome = self.whole.solve();
        if matches!(outcome, Ok(Some(_)) | Err(Fault::Spoilt)) {
            self.since = Mark::default();
        }
        let Some(content) = outcome? else { return Ok(None) };
        let mut records = zeroed(self.lane.map)?;
        content.read_at(self.lane.distinct(), &mut records)?;
        let splice = Map::parse(&records, self.lane.distinct(), size).ok_or(Fault::Spoilt)?;
        Ok(Some(Draft::new(Spliced { splice, sources: vec![content] }, 0)))
    }

    pub(super) fn begin_filling(&self, layout: Layout, old: &Old) -> Result<Filling, Fault> {
        let (Layout { map, held: mut splice, holes }, old_sources) = (layout, old.sources.len());
        let records = shared(map.to_bytes());
        if (splice.size(), records.size()) != (self.lane.distinct(), self.lane.map) {
            return Err(Fault::Spoilt);
        }
        splice.push(records.size(), Origin::Source(old_sources as u32, 0));
        let known = Arc::new(Spliced { splice, sources: [&old.sources[..], &[records]].concat() });
        let repair = Repair::new(self.lane.geometry, &holes, self.since.clone());
        Ok(Filling { known, file: map.file, old_sources, repair })
    }
}

impl Filling {
    pub(super) fn packets_left(&self, content: &Content) -> u64 {
        self.repair.packets_left(&content.whole.heard)
    }

    pub(super) fn solve(&mut self, content: &Content) -> Result<Option<Draft>, Fault> {
        let known: Arc<dyn Source> = self.known.clone();
        let Some(filled) = self.repair.solve(&content.whole.heard, Some(&known))? else {
            return Ok(None);
        };
        let Spliced { splice, sources } = &*self.known;
        let splice = self.file.through(&splice.overlaid(&filled.ranges, sources.len() as u32));
        let sources = [&sources[..], &[filled.staged]].concat();
        Ok(Some(Draft::new(Spliced { splice, sources }, self.old_sources)))
    }
}
