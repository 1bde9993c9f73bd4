//! The repair symbols that a receiver has heard. It keeps each once, and never more than would
//! decode the whole data.

use std::collections::HashSet;

use super::Geometry;
use super::raptor::SymbolId;

/// Symbols kept, and used, beyond what a block strictly needs. RaptorQ solves faster with them.
pub(super) const SPARE: usize = 32;

pub(crate) struct Heard {
    pub(super) geometry: Geometry,
    pub(super) blocks: Vec<Block>,
    symbols: u64,
}

#[derive(Clone, Default)]
pub(super) struct Block {
    /// In order of arrival.
    pub(super) ids: Vec<SymbolId>,
    bytes: Vec<u8>,
    seen: HashSet<SymbolId>,
}

/// A moment in what was heard: symbols from before it are left unused. The default is the start.
#[derive(Clone, Default)]
pub(crate) struct Mark(Vec<usize>);

impl Mark {
    pub(super) fn at(&self, block: usize) -> usize {
        self.0.get(block).copied().unwrap_or(0)
    }
}

impl Heard {
    pub(crate) fn new(geometry: Geometry) -> Self {
        let blocks = vec![Block::default(); geometry.blocks()];
        Self { geometry, blocks, symbols: 0 }
    }

    pub(crate) fn geometry(&self) -> Geometry {
        self.geometry
    }

    /// Takes this lane's part of a packet, and says whether any of it was kept.
    pub(crate) fn push(&mut self, sequence: u32, lane: &[u8]) -> bool {
        let (before, most) = (self.symbols, self.geometry.rows() + SPARE);
        let symbols = lane.chunks_exact(self.geometry.symbol());
        for ((block, id), symbol) in self.geometry.slots(sequence).zip(symbols) {
            let block = &mut self.blocks[block];
            if block.ids.len() < most && block.seen.insert(id) {
                block.ids.push(id);
                block.bytes.extend_from_slice(symbol);
                self.symbols += 1;
            }
        }
        self.symbols > before
    }

    /// What was heard, as a share of what the whole data takes.
    pub(crate) fn share(&self) -> f64 {
        (self.symbols * self.geometry.symbol() as u64) as f64 / self.geometry.len.max(1) as f64
    }

    pub(crate) fn mark(&self) -> Mark {
        Mark(self.blocks.iter().map(|block| block.ids.len()).collect())
    }

    /// The symbol of `block` that arrived as number `index`.
    pub(super) fn symbol(&self, block: usize, index: usize) -> &[u8] {
        &self.blocks[block].bytes[self.geometry.columns(index..index + 1)]
    }
}
