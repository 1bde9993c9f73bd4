//! The manifest's record of the content lane, which is plain or packed.

use super::USUAL_BLOCKS;
use crate::codec::packed as pack;
use crate::format::Format;
use crate::fountain::{Geometry, MAX_ROWS};
use crate::varint::{Parser, varint};

/// The longest map, which a receiver holds in memory. It has room for over ten million records.
const MAX_MAP: u64 = 128 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ContentLane {
    /// Of the last layer, which is the only one unless the content is packed.
    pub(crate) geometry: Geometry,
    /// The map's length in bytes.
    pub(crate) map: u64,
    pub(crate) packing: Option<Packing>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Packing {
    /// The length of the distinct string.
    pub(crate) distinct: u64,
    pub(crate) base: Geometry,
    pub(crate) lengths: Geometry,
    /// Whether the operands of code were moved before the file was cut.
    pub(crate) is_split: bool,
}

/// A part of the content lane, with RaptorQ symbols of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layer {
    Base,
    Lengths,
    /// The distinct string, plain or packed, and then the map.
    Chunks,
}

impl ContentLane {
    /// In the order in which they lie in the lane.
    pub(crate) fn layers(self) -> impl Iterator<Item = (Layer, Geometry)> {
        let below =
            self.packing.map(|one| [(Layer::Base, one.base), (Layer::Lengths, one.lengths)]);
        below.into_iter().flatten().chain([(Layer::Chunks, self.geometry)])
    }

    pub(crate) fn width(self) -> usize {
        self.layers().map(|(_, geometry)| geometry.width()).sum()
    }

    /// The bytes of the last layer that come before the map.
    pub(crate) fn chunk_bytes(self) -> u64 {
        self.geometry.len() - self.map
    }

    /// The length of the distinct string.
    pub(crate) fn distinct(self) -> u64 {
        self.packing.map_or(self.chunk_bytes(), |packing| packing.distinct)
    }

    pub(crate) fn is_split(self) -> bool {
        self.packing.is_some_and(|packing| packing.is_split)
    }

    pub(super) fn parse(mut body: Parser, width: u16, format: Format, size: u64) -> Option<Self> {
        let (shape, distinct, map) = match format {
            Format::V1 => {
                let shape = [body.array()?, body.array()?].map(|n| u16::from_le_bytes(n).into());
                (Some(shape).filter(|&[_, blocks]| blocks <= USUAL_BLOCKS)?, size, 0)
            }
            _ => (numbers(&mut body)?, body.varint()?, body.varint()?),
        };
        let len = (distinct <= size && map <= MAX_MAP).then_some(distinct + map)?;
        Some(Self { geometry: geometry(len, width, shape)?, map, packing: None })
    }

    pub(super) fn parse_packed(mut body: Parser, width: u16, size: u64) -> Option<Self> {
        let (shape, [packed, map, distinct, chunks]) = (numbers(&mut body)?, numbers(&mut body)?);
        let sound = (pack::directory_size(distinct)..=distinct).contains(&packed)
            && distinct <= size
            && chunks <= distinct
            && map <= MAX_MAP;
        sound.then_some(())?;
        let mut rest = width;
        let mut below = |len: u64| {
            let [symbol, blocks, count] = numbers(&mut body)?;
            let width = u16::try_from(symbol.checked_mul(count)?).ok()?;
            rest = rest.checked_sub(width)?;
            geometry(len, width, [symbol, blocks])
        };
        let (base, lengths) = (below(pack::base_size(distinct))?, below(chunks)?);
        // An unknown filter would give a wrong file, so it is not skipped.
        let is_split = body.varint().filter(|&filter| filter <= 1)? == 1;
        let packing = Some(Packing { distinct, base, lengths, is_split });
        Some(Self { geometry: geometry(packed + map, rest, shape)?, map, packing })
    }

    pub(super) fn fields(self, format: Format) -> Vec<u8> {
        let shape = |geometry: Geometry| [geometry.symbol() as u64, geometry.blocks() as u64];
        if format == Format::V1 {
            return shape(self.geometry).map(|n| (n as u16).to_le_bytes()).concat();
        }
        let mut numbers = [shape(self.geometry), [self.chunk_bytes(), self.map]].concat();
        if let Some(Packing { distinct, base, lengths, is_split }) = self.packing {
            numbers.extend([distinct, lengths.len()]);
            for layer in [base, lengths] {
                numbers.extend(
                    shape(layer).into_iter().chain([(layer.width() / layer.symbol()) as u64]),
                );
            }
            numbers.push(is_split.into());
        }
        numbers.into_iter().flat_map(varint).collect()
    }
}

fn numbers<const N: usize>(body: &mut Parser) -> Option<[u64; N]> {
    (0..N).map(|_| body.varint()).collect::<Option<Vec<_>>>()?.try_into().ok()
}

fn geometry(len: u64, width: u16, [symbol, blocks]: [u64; 2]) -> Option<Geometry> {
    let geometry = Geometry::new(len, width, symbol.try_into().ok()?, blocks).ok()?;
    (blocks <= USUAL_BLOCKS || blocks == len.div_ceil(symbol * MAX_ROWS)).then_some(geometry)
}
