//! Endless RaptorQ repair symbols for a piece of data, and filling holes in it from any of them.
//!
//! The data is a table: each row has one symbol of every block, so a long hole spreads evenly over
//! the blocks, and all blocks share one encoding plan. RaptorQ treats every byte column alike, so
//! neighbouring blocks can be coded as one with wider symbols, which is many times faster.

mod dense;
mod encoder;
mod gf256;
mod heard;
mod raptor;
mod repair;
mod sparse;
mod stripes;
#[cfg(test)]
mod tests;

pub(crate) use encoder::Encoder;
pub(crate) use heard::{Heard, Mark};
pub(crate) use raptor::Plan;
pub(crate) use repair::{Repair, Spoilt};

use std::ops::Range;

use crate::limits::{self, LimitError};
use raptor::SymbolId;

/// The most symbols in a block (RFC 6330).
pub(crate) const MAX_ROWS: u64 = 56_403;
const MAX_BLOCKS: u64 = 4096;

/// How data is cut into symbols, and which of them a packet carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Geometry {
    len: u64,
    symbol: u16,
    blocks: u16,
    per_packet: u16,
}

impl Geometry {
    /// For a lane of `width` bytes in each packet.
    pub(crate) fn new(len: u64, width: u16, symbol: u16, blocks: u64) -> Result<Self, LimitError> {
        limits::check("the symbol size", symbol, 1..=width)?;
        let most = u64::from(symbol) * MAX_ROWS * blocks.clamp(1, MAX_BLOCKS);
        limits::check("the size in bytes, at this packet size,", len, 0..=most)?;
        limits::check("the number of blocks", blocks, 1..=MAX_BLOCKS)?;
        Ok(Self { len, symbol, blocks: blocks as u16, per_packet: width / symbol })
    }

    /// One symbol in each packet, and as few blocks as possible: for data that is needed whole.
    pub(crate) fn plain(len: u64, width: u16) -> Result<Self, LimitError> {
        Self::with_rows(len, width, width, MAX_ROWS)
    }

    /// Blocks of at most `rows` symbols, where the limit on blocks allows that.
    pub(crate) fn with_rows(
        len: u64,
        width: u16,
        symbol: u16,
        rows: u64,
    ) -> Result<Self, LimitError> {
        let blocks = len.div_ceil(u64::from(symbol).max(1) * rows.clamp(1, MAX_ROWS));
        Self::new(len, width, symbol, blocks.clamp(1, MAX_BLOCKS))
    }

    /// With one symbol fewer in each packet, unless that leaves none.
    pub(crate) fn narrower(self) -> Option<Self> {
        (self.per_packet > 1).then(|| Self { per_packet: self.per_packet - 1, ..self })
    }

    pub(crate) fn len(self) -> u64 {
        self.len
    }

    pub(crate) fn symbol(self) -> usize {
        self.symbol.into()
    }

    pub(crate) fn blocks(self) -> usize {
        self.blocks.into()
    }

    /// The bytes of each packet that hold symbols.
    pub(crate) fn width(self) -> usize {
        self.symbol() * usize::from(self.per_packet)
    }

    fn row_width(self) -> usize {
        self.symbol() * self.blocks()
    }

    pub(crate) fn rows(self) -> usize {
        self.len.div_ceil(self.row_width() as u64).max(1) as usize
    }

    /// The byte columns of `blocks`.
    fn columns(self, blocks: Range<usize>) -> Range<usize> {
        blocks.start * self.symbol()..blocks.end * self.symbol()
    }

    /// The block and id of each symbol in the packet with this sequence number.
    ///
    /// A round is one symbol of every block. Rounds begin at a pseudo-random block, so that no
    /// period of loss starves one. Where a packet holds a whole round, that block changes only
    /// between packets, so every packet serves the blocks evenly.
    fn slots(self, sequence: u32) -> impl Iterator<Item = (usize, SymbolId)> {
        let (per_packet, blocks) = (u64::from(self.per_packet), u64::from(self.blocks));
        let first = u64::from(sequence) * per_packet;
        (first..first + per_packet).map(move |slot| {
            let round = slot / blocks;
            let epoch = if per_packet >= blocks { round / per_packet } else { round };
            (((slot + scramble(epoch)) % blocks) as usize, SymbolId::of_round(round))
        })
    }
}

/// A 32-bit hash.
fn scramble(epoch: u64) -> u64 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let mixed = epoch.wrapping_mul(ODD);
    (mixed ^ mixed >> 32).wrapping_mul(ODD) >> 32
}

/// The part of `data` in these columns of this row. The last row may be short.
fn cell<'a>(data: &'a [u8], geometry: Geometry, row: usize, columns: &Range<usize>) -> &'a [u8] {
    let at = |column: usize| data.len().min(row * geometry.row_width() + column);
    &data[at(columns.start)..at(columns.end)]
}
