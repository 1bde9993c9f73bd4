//! The sending side: the repair symbols of any packet, in memory that does not grow.
//!
//! The data is copied to scratch once, and there turned into the intermediate symbols, row by row.

use std::io;

use super::geometry::Geometry;
use super::raptor::{Code, Plan};
use super::rounds::Rounds;
use super::short::{ShortEncoder, is_short};
use super::table::{Table, strips};
use super::workers::{Budget, Workers};
use crate::parallel;
use crate::storage::{Source, Workspace};

pub(crate) struct Encoder {
    geometry: Geometry,
    symbols: Symbols,
}

/// Where repair symbols come from.
enum Symbols {
    Short(ShortEncoder),
    Tall(Box<Rounds>),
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
        if is_short(geometry, budget) {
            let symbols = Symbols::Short(ShortEncoder::new(data, geometry)?);
            progress(geometry.len());
            return Ok(Self { geometry, symbols });
        }
        let (code, width) = (Code::new(geometry.rows()), geometry.row_width());
        let (height, size) = (code.intermediates(), Self::scratch_needed(geometry));
        let mut workers = Workers::new(budget, size, height, width);
        let table = Table::new(strips(0..width), height, workspace, budget)?;
        // Solving takes about as long as the two passes around it.
        let (pass, bands) = (geometry.len() / 4, table.bands());
        let done = |bytes: u64, job: usize, jobs: usize| {
            let until = |job: usize| (u128::from(bytes) * job as u128 / jobs as u128) as u64;
            progress(until(job + 1) - until(job));
        };

        let (loaded, plan) = parallel::join_if(
            workers.size() > 1,
            || {
                workers.each(bands, |worker, band| {
                    table.load(band, data, geometry, worker).map(|()| done(pass, band, bands))
                })
            },
            || Plan::for_encoding(&code),
        );
        loaded?;
        workers.each(table.strips(), |worker, strip| {
            let (symbols, intermediates) = worker.slab.strips(geometry.rows(), height);
            table.read(strip, symbols)?;
            plan.solve(symbols, intermediates);
            table.write(strip, intermediates)?;
            done(geometry.len() - 2 * pass, strip, table.strips());
            Ok(())
        })?;
        workers.each(bands, |worker, band| {
            table.untile(band, worker).map(|()| done(pass, band, bands))
        })?;
        drop((workers, plan));

        let rounds = Rounds::new(code, table.into_scratch(), width, budget)?;
        Ok(Self { geometry, symbols: Symbols::Tall(Box::new(rounds)) })
    }

    /// The bytes of scratch that an encoder holds.
    pub(crate) fn scratch_needed(geometry: Geometry) -> u64 {
        Code::new(geometry.rows()).intermediates() as u64 * geometry.row_width() as u64
    }

    /// Writes this lane's part of the packet with number `sequence`.
    pub(crate) fn write(&mut self, sequence: u32, lane: &mut [u8]) -> io::Result<()> {
        let geometry = self.geometry;
        for ((block, id), symbol) in
            geometry.slots(sequence).zip(lane.chunks_mut(geometry.symbol()))
        {
            match &mut self.symbols {
                Symbols::Short(encoder) => encoder.write(block, id, symbol),
                Symbols::Tall(rounds) => {
                    symbol.copy_from_slice(&rounds.get(id)?[geometry.columns(block..block + 1)]);
                }
            }
        }
        Ok(())
    }
}
