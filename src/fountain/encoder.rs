//! The sending side: the repair symbols of any packet, in memory that does not grow.
//!
//! The data is copied to scratch once, and there turned into the intermediate symbols, row by row.
//! A round of repair symbols, one for every block, is then the sum of about seven of those rows.

use std::io;

use super::crew::{Budget, Crew};
use super::geometry::{Geometry, SymbolId};
use super::raptor::{Code, Plan, add};
use super::table::{Table, strips};
use crate::parallel;
use crate::storage::{Scratch, Source, Workspace};

/// The most bytes of a stored row to read at once, so that they are still in the cache when added.
const READ: usize = 64 << 10;

pub(crate) struct Encoder {
    geometry: Geometry,
    code: Code,
    /// The intermediate symbols.
    rows: Box<dyn Scratch>,
    /// A copy of the last rows, which are the most used, and the number of the first of them.
    hot: Vec<u8>,
    first_hot: usize,
    /// The round made last, and its id.
    round: Vec<u8>,
    id: Option<SymbolId>,
    terms: Vec<u16>,
    buffer: Vec<u8>,
}

impl Encoder {
    /// Reads `data`, which has the length that `geometry` states, and needs it no more afterwards.
    /// `progress` is told of work done, in numbers that add up to that length.
    pub(crate) fn new(
        data: &dyn Source,
        geometry: Geometry,
        workspace: &Workspace,
        progress: &(dyn Fn(u64) + Sync),
    ) -> io::Result<Self> {
        Self::within(&Budget::USUAL, data, geometry, workspace, progress)
    }

    pub(super) fn within(
        budget: &Budget,
        data: &dyn Source,
        geometry: Geometry,
        workspace: &Workspace,
        progress: &(dyn Fn(u64) + Sync),
    ) -> io::Result<Self> {
        let (code, width) = (Code::new(geometry.rows()), geometry.row_width());
        let (height, size) = (code.intermediates(), Self::scratch_needed(geometry));
        let mut crew = Crew::new(budget, size, height, width);
        let table = Table::new(strips(0..width), height, workspace, budget)?;
        // Solving takes about as long as the two passes around it.
        let (pass, bands) = (geometry.len() / 4, table.bands());
        let done = |bytes: u64, job: usize, jobs: usize| {
            let until = |job: usize| (u128::from(bytes) * job as u128 / jobs as u128) as u64;
            progress(until(job + 1) - until(job));
        };

        let (loaded, plan) = parallel::join_if(
            crew.size() > 1,
            || {
                crew.each(bands, |worker, band| {
                    table.load(band, data, geometry, worker).map(|()| done(pass, band, bands))
                })
            },
            || Plan::for_encoding(&code),
        );
        loaded?;
        crew.each(table.strips(), |worker, strip| {
            let (symbols, intermediates) = worker.slab.strips(geometry.rows(), height);
            table.read(strip, symbols)?;
            plan.solve(symbols, intermediates);
            table.write(strip, intermediates)?;
            done(geometry.len() - 2 * pass, strip, table.strips());
            Ok(())
        })?;
        crew.each(bands, |worker, band| {
            table.untile(band, worker).map(|()| done(pass, band, bands))
        })?;
        drop((crew, plan));

        let wanted = if size <= budget.window as u64 { height } else { height - code.peelable() };
        let first_hot = height - wanted.min(budget.hot / width);
        let (rows, mut hot) = (table.into_scratch(), vec![0; (height - first_hot) * width]);
        rows.read_at(first_hot as u64 * width as u64, &mut hot)?;
        let (round, buffer) = (vec![0; width], vec![0; width.min(READ)]);
        Ok(Self {
            geometry,
            code,
            rows,
            hot,
            first_hot,
            round,
            id: None,
            terms: Vec::new(),
            buffer,
        })
    }

    /// The bytes of scratch that an encoder holds.
    pub(crate) fn scratch_needed(geometry: Geometry) -> u64 {
        Code::new(geometry.rows()).intermediates() as u64 * geometry.row_width() as u64
    }

    /// The same symbols, as many to a packet as in `geometry`, which differs in nothing else.
    pub(crate) fn at_width_of(self, geometry: Geometry) -> Self {
        Self { geometry: self.geometry.at_width_of(geometry), ..self }
    }

    /// Writes this lane's part of the packet with number `sequence`.
    pub(crate) fn write(&mut self, sequence: u32, lane: &mut [u8]) -> io::Result<()> {
        let geometry = self.geometry;
        for ((block, id), symbol) in
            geometry.slots(sequence).zip(lane.chunks_mut(geometry.symbol()))
        {
            if self.id != Some(id) {
                self.make_round(id)?;
            }
            symbol.copy_from_slice(&self.round[geometry.columns(block..block + 1)]);
        }
        Ok(())
    }

    fn make_round(&mut self, id: SymbolId) -> io::Result<()> {
        let width = self.round.len();
        self.id = None;
        self.terms.clear();
        self.code.terms(self.code.repair(id), &mut self.terms);
        for (start, part) in (0..).step_by(READ).zip(self.round.chunks_mut(READ)) {
            part.fill(0);
            for row in self.terms.iter().map(|&row| usize::from(row)) {
                if let Some(row) = row.checked_sub(self.first_hot) {
                    add(part, &self.hot[row * width + start..]);
                } else {
                    let stored = &mut self.buffer[..part.len()];
                    self.rows.read_at(row as u64 * width as u64 + start as u64, stored)?;
                    add(part, stored);
                }
            }
        }
        self.id = Some(id);
        Ok(())
    }
}
