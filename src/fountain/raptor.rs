//! The only module that calls `raptorq`. That crate panics on bad input, so every size and id that
//! reaches it comes from a checked [`Geometry`] or a [`SymbolId`].

use raptorq::{
    EncodingPacket, ObjectTransmissionInformation, PayloadId, SourceBlockDecoder,
    SourceBlockEncoder, SourceBlockEncodingPlan,
};

use super::Geometry;

/// The number of a repair symbol, counted from the block's first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct SymbolId(u32);

impl SymbolId {
    /// A prime, so that no period of loss lines up with it, and low enough for ids of 24 bits.
    const PERIOD: u32 = 16_711_661;

    pub(super) fn of_round(round: u64) -> Self {
        Self((round % u64::from(Self::PERIOD)) as u32)
    }

    /// This id and those after it: `count` in all, or as many as there are.
    pub(super) fn run(self, count: usize) -> Vec<Self> {
        (self.0..Self::PERIOD).take(count).map(Self).collect()
    }

    /// How many ids after `first` this one is.
    pub(super) fn after(self, first: Self) -> Option<usize> {
        self.0.checked_sub(first.0).map(|distance| distance as usize)
    }
}

/// The steps that encode any block of one height. They take one thread about 5 µs a row to work
/// out, and about a kilobyte a row to keep.
pub(crate) struct Plan {
    rows: usize,
    steps: SourceBlockEncodingPlan,
}

impl Plan {
    pub(crate) fn new(geometry: Geometry) -> Self {
        Self {
            rows: geometry.rows(),
            steps: SourceBlockEncodingPlan::generate(geometry.rows() as u16),
        }
    }
}

/// A block, ready to give repair symbols.
pub(super) struct Encoded(SourceBlockEncoder);

impl Encoded {
    /// `source` holds the plan's number of symbols, of at most 65,535 bytes each.
    pub(super) fn new(source: &[u8], plan: &Plan) -> Self {
        let config = config(plan.rows, source.len() / plan.rows);
        Self(SourceBlockEncoder::with_encoding_plan(0, &config, source, &plan.steps))
    }

    /// The symbols with these ids, in order. Consecutive ids are cheapest.
    pub(super) fn symbols<'a>(&'a self, ids: &'a [SymbolId]) -> impl Iterator<Item = Vec<u8>> + 'a {
        ids.chunk_by(|a, b| a.0 + 1 == b.0)
            .flat_map(|run| self.0.repair_packets(run[0].0, run.len() as u32))
            .map(|packet| packet.split().1)
    }
}

/// All `rows` source symbols of a block, unless those given leave it undetermined.
/// Each symbol has `width` bytes, at most 65,535.
pub(super) fn decode(
    rows: usize,
    width: usize,
    source: impl Iterator<Item = (usize, Vec<u8>)>,
    repair: impl Iterator<Item = (SymbolId, Vec<u8>)>,
) -> Option<Vec<u8>> {
    let repair = repair.map(|(id, symbol)| (rows + id.0 as usize, symbol));
    let packet = |(number, symbol)| EncodingPacket::new(PayloadId::new(0, number as u32), symbol);
    let mut decoder = SourceBlockDecoder::new(0, &config(rows, width), (rows * width) as u64);
    decoder.decode(source.chain(repair).map(packet))
}

fn config(rows: usize, width: usize) -> ObjectTransmissionInformation {
    ObjectTransmissionInformation::new((rows * width) as u64, width as u16, 1, 1, 1)
}
