//! From a layout to the file: repairs the holes of one layer of the content after the other.
//!
//! Plain content has one layer. In packed content, each layer once whole tells which bytes of the
//! next the receiver can compute. A step changes nothing until it has succeeded, so it can be taken
//! again after storage has failed.

use std::ops::Range;
use std::sync::Arc;

use super::content::Content;
use super::result::Draft;
use crate::codec::packed::{self as pack, Chunks, Records};
use crate::fountain::{Fault, Filled, Repair};
use crate::shingle::Layout;
use crate::storage::{Source, Splice, Spliced, read_all, shared};
use crate::wire::Layer;

/// A layout whose holes wait for symbols.
pub(super) struct Filling {
    /// The distinct string as far as the old files give it, and what they lack.
    held: Arc<Spliced>,
    lens: Vec<u32>,
    holes: Vec<Range<u64>>,
    /// The map's records, and the file in terms of the distinct string.
    map: Arc<dyn Source>,
    file: Splice,
    step: Step,
    repair: Repair,
    /// The step's layer, but for its holes. The base's is not read before it is needed.
    known: Option<Arc<dyn Source>>,
}

/// Which layer is being repaired, and what the ones before have given.
enum Step {
    Plain,
    Base,
    Lengths { base: Arc<dyn Source>, records: Records },
    Packed { base: Arc<dyn Source>, lengths: bytes::Bytes },
}

impl Step {
    fn layer(&self) -> Layer {
        match self {
            Self::Base => Layer::Base,
            Self::Lengths { .. } => Layer::Lengths,
            Self::Plain | Self::Packed { .. } => Layer::Chunks,
        }
    }
}

impl Filling {
    /// `old` are the sources of which `layout` speaks.
    pub(super) fn new(
        layout: Layout,
        old: Vec<Arc<dyn Source>>,
        content: &Content,
    ) -> Result<Self, Fault> {
        let (Layout { map, held, lens, holes }, lane) = (layout, content.lane);
        let (records, held) =
            (shared(map.to_bytes()), Arc::new(Spliced { splice: held, sources: old }));
        if (held.size(), records.size()) != (lane.distinct(), lane.map)
            || lane.packing.is_some_and(|packing| packing.lengths.len() != lens.len() as u64)
        {
            return Err(Fault::Spoilt);
        }
        let (step, repair, known) = if lane.packing.is_some() {
            (Step::Base, repair(content, Layer::Base, &pack::base_holes(&holes, held.size())), None)
        } else {
            let known = Spliced::concat([held.clone() as _, records.clone()]);
            (Step::Plain, repair(content, Layer::Chunks, &holes), Some(Arc::new(known) as _))
        };
        Ok(Self { held, lens, holes, map: records, file: map.file, step, repair, known })
    }

    pub(super) fn packets_left(&self, content: &Content) -> u64 {
        let left = self.repair.packets_left(content.heard(self.step.layer()));
        if self.step.layer() == Layer::Chunks {
            return left;
        }
        // Until the records' lengths are known, the missing chunks are taken to pack like the rest.
        let missing: u64 = self.holes.iter().map(|hole| hole.end - hole.start).sum();
        let share = missing as f64 / self.held.size().max(1) as f64 - content.share();
        let geometry = content.lane.geometry;
        left.max((share * geometry.len() as f64 / geometry.width() as f64) as u64)
    }

    pub(super) fn solve(&mut self, content: &Content) -> Result<Option<Draft>, Fault> {
        if self.holes.is_empty() {
            return self.draft(&[], shared(Vec::new()), content).map(Some);
        }
        let workspace = &content.workspace;
        loop {
            let heard = content.heard(self.step.layer());
            let known = match &self.known {
                Some(known) => known.clone(),
                None if self.repair.packets_left(heard) > 0 => return Ok(None),
                None => self.known.insert(pack::sample(&*self.held, workspace)?).clone(),
            };
            let Some(filled) = self.repair.solve(heard, Some(&known))? else { return Ok(None) };
            let chunks = Chunks { lens: &self.lens, holes: &self.holes };
            let (step, known) = match &self.step {
                Step::Plain => return self.draft(&filled.ranges, filled.staged, content).map(Some),
                Step::Base => {
                    let base = Arc::new(mended(known.size(), known, filled));
                    let records = Records::new(&*self.held, chunks, &*base, workspace)?;
                    let known = records.lengths();
                    (Step::Lengths { base, records }, known)
                }
                Step::Lengths { base, records } => {
                    let lengths = read_all(&mended(known.size(), known, filled))?;
                    let mut known = records.packed(chunks, &lengths).ok_or(Fault::Spoilt)?;
                    if known.source.size() != content.lane.chunk_bytes() {
                        return Err(Fault::Spoilt);
                    }
                    known.source = Arc::new(Spliced::concat([known.source, self.map.clone()]));
                    (Step::Packed { base: base.clone(), lengths }, known)
                }
                Step::Packed { base, lengths } => {
                    let packed = mended(content.lane.chunk_bytes(), known, filled);
                    let missing =
                        pack::unpack_holes((&**base, &packed), (chunks, lengths), workspace)?;
                    let missing = Arc::new(missing.ok_or(Fault::Spoilt)?);
                    return self.draft(&self.holes, missing, content).map(Some);
                }
            };
            self.repair = repair(content, step.layer(), &known.holes);
            (self.step, self.known) = (step, Some(known.source));
        }
    }

    /// The file, where `staged` has these `ranges` of the distinct string, and maybe beyond.
    fn draft(
        &self,
        ranges: &[Range<u64>],
        staged: Arc<dyn Source>,
        content: &Content,
    ) -> Result<Draft, Fault> {
        let Spliced { splice, sources: old } = &*self.held;
        let splice = self.file.through(&splice.overlaid(ranges, old.len() as u32));
        content.draft(Spliced { splice, sources: [&old[..], &[staged]].concat() }, old.len())
    }
}

fn repair(content: &Content, layer: Layer, holes: &[Range<u64>]) -> Repair {
    Repair::new(content.heard(layer).geometry(), holes, content.since(layer))
}

/// The first `len` bytes of a layer.
fn mended(len: u64, known: Arc<dyn Source>, filled: Filled) -> Spliced {
    let mut splice = Splice::default();
    splice.copy(&Splice::whole(known.size()).overlaid(&filled.ranges, 1), 0..len);
    Spliced { splice, sources: vec![known, filled.staged] }
}
