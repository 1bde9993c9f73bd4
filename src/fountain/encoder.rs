//! The sending side: the repair symbols of any packet, in memory that does not grow.

use super::raptor::{Encoded, Plan, SymbolId};
use super::stripes::map_stripes;
use super::{Geometry, cell};
use crate::parallel;

/// The most bytes of repair symbols made ahead.
const BATCH: usize = 1 << 19;
/// Rounds that are worth a thread for each stripe.
const PARALLEL: usize = 16;

pub(crate) struct Encoder {
    geometry: Geometry,
    stripes: Vec<Encoded>,
    /// Whole rounds, from the one with this id on.
    first: SymbolId,
    rounds: Vec<Vec<u8>>,
}

impl Encoder {
    /// `data` has the length that `geometry` states.
    pub(crate) fn new(data: &[u8], geometry: Geometry) -> Self {
        let plan = Plan::new(geometry);
        let stripes = map_stripes(geometry, geometry.row_width(), |columns| {
            let mut source = vec![0; geometry.rows() * columns.len()];
            for (row, symbol) in source.chunks_mut(columns.len()).enumerate() {
                let bytes = cell(data, geometry, row, &columns);
                symbol[..bytes.len()].copy_from_slice(bytes);
            }
            Encoded::new(&source, &plan)
        });
        Self { geometry, stripes, first: SymbolId::of_round(0), rounds: Vec::new() }
    }

    /// The same symbols, as many to a packet as in `geometry`, which differs in nothing else.
    pub(crate) fn at_width_of(self, geometry: Geometry) -> Self {
        Self { geometry: Geometry { per_packet: geometry.per_packet, ..self.geometry }, ..self }
    }

    /// Writes this lane's part of the packet with number `sequence`.
    pub(crate) fn write(&mut self, sequence: u32, lane: &mut [u8]) {
        let geometry = self.geometry;
        for ((block, id), symbol) in
            geometry.slots(sequence).zip(lane.chunks_mut(geometry.symbol()))
        {
            symbol.copy_from_slice(&self.round(id)[geometry.columns(block..block + 1)]);
        }
    }

    fn round(&mut self, id: SymbolId) -> &[u8] {
        let ahead = id.after(self.first);
        if let Some(index) = ahead.filter(|&index| index < self.rounds.len()) {
            return &self.rounds[index];
        }
        // Batches grow only while the requests are consecutive, so a stray one costs one round.
        let count = if ahead == Some(self.rounds.len()) { 2 * self.rounds.len() } else { 1 };
        let ids = id.run(count.min(BATCH / self.geometry.row_width()).clamp(1, 512));
        self.first = id;
        self.rounds.resize_with(ids.len(), Vec::new);
        self.rounds.iter_mut().for_each(Vec::clear);
        let make = |stripe: &Encoded| {
            stripe.symbols(&ids).fold(Vec::new(), |mut bytes, part| {
                bytes.extend_from_slice(&part);
                bytes
            })
        };
        let made: Vec<Vec<u8>> = match ids.len() {
            PARALLEL.. => parallel::map(&self.stripes, make),
            _ => self.stripes.iter().map(make).collect(),
        };
        for bytes in made {
            for (round, part) in self.rounds.iter_mut().zip(bytes.chunks(bytes.len() / ids.len())) {
                round.extend_from_slice(part);
            }
        }
        &self.rounds[0]
    }
}
