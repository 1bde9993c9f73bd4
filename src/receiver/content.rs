//! The content lane: what was heard of each of its layers, and the file from those alone.

use std::io;
use std::sync::Arc;

use super::result::Draft;
use super::whole::WholeLane;
use crate::codec::packed as pack;
use crate::filter::code::x86;
use crate::fountain::{Fault, Heard, Mark};
use crate::shingle::Map;
use crate::storage::{Source, Splice, Spliced, Workspace, zeroed};
use crate::wire::{ContentLane, Layer};

pub(super) struct Content {
    pub(super) lane: ContentLane,
    pub(super) workspace: Workspace,
    /// In the lane's order, each with the moment before which its symbols may be forged, so that no
    /// holes are filled from them.
    layers: Vec<(Layer, WholeLane, Mark)>,
    /// Solved, while the last layer turned out to need another symbol.
    base: Option<Arc<dyn Source>>,
}

impl Content {
    pub(super) fn new(lane: ContentLane, workspace: &Workspace) -> Self {
        let listen =
            |(layer, geometry)| (layer, WholeLane::new(geometry, workspace), Mark::default());
        let layers = lane.layers().map(listen).collect();
        Self { lane, workspace: workspace.clone(), layers, base: None }
    }

    pub(super) fn push(&mut self, sequence: u32, mut bytes: &[u8]) -> bool {
        self.layers.iter_mut().fold(false, |kept, (_, whole, _)| {
            let part = bytes.split_off(..whole.heard.geometry().width()).unwrap_or_default();
            whole.heard.push(sequence, part) || kept
        })
    }

    fn place(&self, layer: Layer) -> usize {
        self.layers.iter().position(|one| one.0 == layer).expect("only packed lanes are unpacked")
    }

    pub(super) fn heard(&self, layer: Layer) -> &Heard {
        &self.layers[self.place(layer)].1.heard
    }

    /// From when on the symbols of `layer` are trusted.
    pub(super) fn since(&self, layer: Layer) -> Mark {
        self.layers[self.place(layer)].2.clone()
    }

    /// The first failure to store a symbol since the last call.
    pub(super) fn take_failure(&mut self) -> Option<io::Error> {
        self.layers.iter_mut().find_map(|(_, whole, _)| whole.heard.take_failure())
    }

    /// What was heard, as a share of what a receiver with no old file needs.
    pub(super) fn share(&self) -> f64 {
        self.heard(Layer::Chunks).share()
    }

    /// About how many packets such a receiver would still need.
    pub(super) fn packets_left(&self) -> u64 {
        let needed = |layer| layer == Layer::Chunks || layer == Layer::Base && self.base.is_none();
        let layers = self.layers.iter().filter(|one| needed(one.0));
        layers.map(|(_, whole, _)| whole.packets_left()).max().unwrap_or(0)
    }

    /// From now on, holes are filled only from symbols that are yet to come.
    pub(super) fn distrust(&mut self) {
        self.layers.iter_mut().for_each(|(_, whole, since)| *since = whole.heard.mark());
    }

    /// The file of `size` bytes from this lane alone. After that, or if it is spoilt, all that was
    /// heard is forgotten.
    pub(super) fn solve_whole(&mut self, size: u64) -> Result<Option<Draft>, Fault> {
        let outcome = self.decode(size);
        if matches!(outcome, Ok(Some(_)) | Err(Fault::Spoilt)) {
            *self = Self::new(self.lane, &self.workspace);
        }
        outcome
    }

    fn decode(&mut self, size: u64) -> Result<Option<Draft>, Fault> {
        if self.lane.packing.is_some() && self.base.is_none() {
            let Some(base) = self.solve(Layer::Base)? else { return Ok(None) };
            self.base = Some(base);
        }
        let Some(mut string) = self.solve(Layer::Chunks)? else { return Ok(None) };
        let (chunks, distinct) = (self.lane.chunk_bytes(), self.lane.distinct());
        let mut records = zeroed(self.lane.map)?;
        string.read_at(chunks, &mut records)?;
        let splice = Map::parse(&records, distinct, size).ok_or(Fault::Spoilt)?;
        if let Some(base) = &self.base {
            let packed = Spliced { splice: Splice::whole(chunks), sources: vec![string] };
            let unpacked = pack::unpack_all((&**base, &packed), distinct, &self.workspace)?;
            string = Arc::new(unpacked.ok_or(Fault::Spoilt)?);
        }
        self.draft(Spliced { splice, sources: vec![string] }, 0).map(Some)
    }

    /// All of `layer`. What was heard of it stays, in case storage fails in a later step.
    fn solve(&mut self, layer: Layer) -> Result<Option<Arc<dyn Source>>, Fault> {
        let place = self.place(layer);
        self.layers[place].1.decode()
    }

    /// The file of which `string` is what the sender has cut.
    pub(super) fn draft(&self, string: Spliced, old_sources: usize) -> Result<Draft, Fault> {
        if self.lane.is_split() {
            return Ok(Draft::new(x86::join(&string, &self.workspace)?, 0));
        }
        Ok(Draft::new(string, old_sources))
    }
}
