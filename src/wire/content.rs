//! The manifest's record of the content lane: its filter, its codec and its layers.

use super::USUAL_BLOCKS;
use crate::codec::{Codec, Layer, packed};
use crate::filter::Filter;
use crate::format::Format;
use crate::fountain::{Geometry, MAX_ROWS};
use crate::varint::{Parser, varint};

/// The longest map, which a receiver holds in memory. It has room for over ten million entries.
const MAX_MAP: u64 = 128 << 20;

/// How a file has become content. Sizes are in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Coding {
    pub(crate) filter: Filter,
    /// The size of the string that the filter has made of the file.
    pub(crate) string: u64,
    /// The size of that string's distinct chunks.
    pub(crate) distinct: u64,
    pub(crate) codec: Codec,
    /// The size of the map, which follows the codec's bytes in the last layer.
    pub(crate) map: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ContentLane {
    pub(crate) coding: Coding,
    /// One for each of the codec's layers.
    pub(crate) layers: Vec<Geometry>,
}

impl ContentLane {
    /// In the order in which they lie in the lane.
    pub(crate) fn layers(&self) -> impl Iterator<Item = (Layer, Geometry)> {
        self.coding.codec.layers().iter().copied().zip(self.layers.iter().copied())
    }

    pub(crate) fn width(&self) -> usize {
        self.layers.iter().map(|geometry| geometry.width()).sum()
    }

    /// The codec's bytes in the layer with this number.
    pub(crate) fn coded_len(&self, layer: usize) -> u64 {
        let is_last = layer + 1 == self.layers.len();
        self.layers[layer].len() - if is_last { self.coding.map } else { 0 }
    }

    pub(super) fn parse_plain(
        mut body: Parser,
        width: u16,
        format: Format,
        size: u64,
    ) -> Option<Self> {
        let (shape, distinct, map) = match format {
            Format::V1 => {
                let shape = [body.array()?, body.array()?].map(|n| u16::from_le_bytes(n).into());
                (Some(shape).filter(|&[_, blocks]| blocks <= USUAL_BLOCKS)?, size, 0)
            }
            _ => (numbers(&mut body)?, body.varint()?, body.varint()?),
        };
        let len = (distinct <= size && map <= MAX_MAP).then(|| distinct + map)?;
        let coding =
            Coding { filter: Filter::None, string: size, distinct, codec: Codec::Plain, map };
        Some(Self { coding, layers: vec![geometry(len, width, shape)?] })
    }

    pub(super) fn parse_packed(mut body: Parser, width: u16, size: u64) -> Option<Self> {
        let (shape, [packed, map, distinct, chunks]) = (numbers(&mut body)?, numbers(&mut body)?);
        let sound = distinct <= size
            && (packed::directory_size(distinct)..=distinct).contains(&packed)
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
        let (sample, lengths) = (below(packed::base_size(distinct))?, below(chunks)?);
        // An unknown filter would give a wrong file, so it is not skipped.
        let filter = match body.varint()? {
            0 => Filter::None,
            1 => Filter::X86,
            _ => return None,
        };
        let coding = Coding { filter, string: size, distinct, codec: Codec::Packed, map };
        Some(Self { coding, layers: vec![sample, lengths, geometry(packed + map, rest, shape)?] })
    }

    pub(super) fn fields(&self, format: Format) -> Vec<u8> {
        let shape = |geometry: Geometry| [geometry.symbol() as u64, geometry.blocks() as u64];
        let (Coding { filter, distinct, map, .. }, last) = (self.coding, self.layers.len() - 1);
        if format == Format::V1 {
            return shape(self.layers[last]).map(|n| (n as u16).to_le_bytes()).concat();
        }
        let mut numbers = [shape(self.layers[last]), [self.coded_len(last), map]].concat();
        if let [sample, lengths, _] = self.layers[..] {
            numbers.extend([distinct, lengths.len()]);
            for layer in [sample, lengths] {
                numbers.extend(shape(layer));
                numbers.push((layer.width() / layer.symbol()) as u64);
            }
            numbers.push((filter == Filter::X86).into());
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
