//! Filling a few holes in many narrow blocks by encoding, for which all blocks share one plan.
//!
//! RaptorQ is linear. So a heard symbol, less the same symbol of the data with its holes zeroed, is a
//! combination of the holes alone. Its factors come from encoding one more column for each row with
//! a hole: all zeros, but for a one in that row. What is left is a small dense system for each block.

use std::io;
use std::ops::Range;
use std::sync::OnceLock;

use super::attempt::{Attempt, Fault, Group, HOPELESS};
use super::geometry::{Piece, SymbolId};
use super::raptor::{Equations, LINE, Line, Plan, add};
use super::table::strips;
use super::workers::{Worker, Workers};
use crate::parallel;

pub(super) struct Shortcut {
    /// In order.
    blocks: Vec<Lack>,
    /// The data's columns in those blocks.
    strips: Vec<Range<usize>>,
    /// The rows and the ids of all blocks, in order and each once.
    rows: Vec<u16>,
    ids: Vec<SymbolId>,
}

/// The rows that a block lacks, and the symbols that it has for them.
struct Lack {
    block: usize,
    rows: Vec<u16>,
    ids: Vec<SymbolId>,
}

impl Shortcut {
    /// For `blocks`, which are in order and have a symbol for each hole. `None` where it would take
    /// more than `nanos`, or too much memory.
    pub(super) fn cheaper_than(
        nanos: u64,
        attempt: &Attempt,
        blocks: &[usize],
    ) -> io::Result<Option<Self>> {
        let (geometry, room) = (attempt.holes.geometry, attempt.heard.budget.rounds);
        let (mut lacks, mut cost, mut bytes) = (Vec::new(), 0, 0);
        for &block in blocks {
            let rows = attempt.holes.rows(block);
            cost += Equations::cost(rows.len(), geometry.symbol());
            bytes +=
                (rows.len() + HOPELESS) as u64 * (size_of::<SymbolId>() + geometry.symbol()) as u64;
            if cost >= nanos || bytes > room as u64 {
                return Ok(None);
            }
            lacks.push(Lack { block, ids: attempt.ids(block, rows.len() + HOPELESS)?, rows });
        }
        let runs = blocks.chunk_by(|a, b| a + 1 == *b);
        let strips: Vec<_> =
            runs.flat_map(|run| strips(geometry.columns(run[0]..run[0] + run.len()))).collect();
        let rows = union(lacks.iter().flat_map(|lack| &lack.rows));
        let ids = union(lacks.iter().flat_map(|lack| &lack.ids));
        let encoded = strips.len() + rows.len().div_ceil(LINE);
        let pays = cost + Plan::cost(&attempt.code, encoded) < nanos;
        let fits = encoded.saturating_mul(ids.len()) <= room / LINE;
        Ok((pays && fits).then_some(Self { blocks: lacks, strips, rows, ids }))
    }

    /// Stages what can be solved, and returns the blocks that need another symbol.
    pub(super) fn solve(
        &self,
        attempt: &Attempt,
        workers: &mut Workers,
    ) -> Result<Vec<Group>, Fault> {
        let (code, geometry) = (&attempt.code, attempt.holes.geometry);
        let (plan, sums) = (OnceLock::new(), code.sums(self.ids.iter().map(|&id| code.repair(id))));
        let plan = || plan.get_or_init(|| Plan::for_encoding(code));
        // For a strip that `write` fills in, a line for each id.
        let encode = |worker: &mut Worker, write: &dyn Fn(&mut [Line]) -> io::Result<()>| {
            let (symbols, intermediates) =
                worker.slab.strips(geometry.rows(), code.intermediates());
            write(symbols)?;
            plan().solve(symbols, intermediates);
            let mut lines = vec![[0; LINE]; self.ids.len()];
            sums.evaluate(intermediates, &mut lines);
            io::Result::Ok(lines)
        };

        let mut known = Vec::new();
        let is_large = workers.size() > 1;
        let passes = || {
            attempt.in_passes(&self.strips, workers, |pass, table, workers| {
                known.extend(workers.map(0..pass.len(), |worker, place| {
                    encode(worker, &|symbols| {
                        match table {
                            Some(table) => table.read(place, symbols)?,
                            None => symbols.fill([0; LINE]),
                        }
                        for Piece { block, own, start } in
                            geometry.pieces(self.strips[pass.start + place].clone())
                        {
                            let lack = &self.blocks
                                [self.blocks.partition_point(|lack| lack.block < block)];
                            lack.rows.iter().for_each(|&row| {
                                symbols[usize::from(row)][start..][..own.len()].fill(0)
                            });
                        }
                        Ok(())
                    })
                })?);
                Ok(())
            })
        };
        // The plan is made while the first pass is copied.
        parallel::join_if(is_large, passes, plan).0?;
        let factors = workers.map(self.rows.chunks(LINE), |worker, rows| {
            encode(worker, &|symbols| {
                symbols.fill([0; LINE]);
                let rows = rows.iter().enumerate();
                rows.for_each(|(column, &row)| symbols[usize::from(row)][column] = 1);
                Ok(())
            })
        })?;

        let unsettled = workers.map(self.blocks.iter(), |worker, lack| {
            let (block, symbols) = (lack.block, lack.ids.len());
            let (mut equations, columns) =
                (self.equations(lack, attempt, &known, &factors), 0..geometry.symbol());
            let heard = attempt.usable(block, symbols);
            attempt.heard.read(
                block,
                heard,
                columns.clone(),
                &mut worker.buffer,
                |index, at, bytes| {
                    add(&mut equations.value(index)[at..at + bytes.len()], bytes);
                },
            )?;
            match equations.solve() {
                Some(solved) => {
                    Ok(attempt.stage.put(block, columns, &lack.rows, &solved).map(|()| None)?)
                }
                None => {
                    Group { blocks: block..block + 1, symbols }.unsettled(lack.rows.len()).map(Some)
                }
            }
        })?;
        Ok(unsettled.into_iter().flatten().collect())
    }

    /// One block's system, but for the heard symbols. Both tables have a line for each strip and id.
    fn equations(
        &self,
        lack: &Lack,
        attempt: &Attempt,
        known: &[Vec<Line>],
        factors: &[Vec<Line>],
    ) -> Equations {
        let own = attempt.holes.geometry.columns(lack.block..lack.block + 1);
        let first = self.strips.partition_point(|strip| strip.end <= own.start);
        let columns: Vec<_> =
            lack.rows.iter().map(|row| self.rows.partition_point(|other| other < row)).collect();
        let mut equations = Equations::new(lack.ids.len(), lack.rows.len(), own.len());
        for ((row, value), id) in equations.rows().zip(&lack.ids) {
            let id = self.ids.partition_point(|other| other < id);
            row.iter_mut()
                .zip(&columns)
                .for_each(|(factor, at)| *factor = factors[at / LINE][id][at % LINE]);
            let bytes = known[first..]
                .iter()
                .flat_map(|strip| &strip[id])
                .skip(own.start - self.strips[first].start);
            value.iter_mut().zip(bytes).for_each(|(value, byte)| *value = *byte);
        }
        equations
    }
}

fn union<'a, T: Copy + Ord + 'a>(items: impl Iterator<Item = &'a T>) -> Vec<T> {
    let mut all: Vec<T> = items.copied().collect();
    all.sort();
    all.dedup();
    all
}
