//! Filling a few holes by encoding, which is far cheaper than decoding.
//!
//! RaptorQ is linear. So a heard symbol, less the same symbol of the data with its holes zeroed, is a
//! combination of the holes alone. Its coefficients come from encoding one more column for each
//! row with a hole: all zeros, but for a one in that row. What is left is a small dense system.

use std::ops::Range;

use super::raptor::{Encoded, Plan, SymbolId};
use super::repair::{Task, store, union};
use super::stripes::map_stripes;
use super::{Heard, cell, gf256};
use crate::parallel;

/// Equations taken beyond the unknowns, where they were heard.
const SPARE: usize = 8;
/// The most bytes in the table of encoded symbols.
const MAX_TABLE: usize = 16 << 20;

/// Roughly the nanoseconds that [`solve`] takes; infinite where it would take too much memory.
pub(super) fn cost(heard: &Heard, tasks: &[Task], plan: Option<&Plan>) -> f64 {
    let (rows, symbol) = (heard.geometry.rows() as f64, heard.geometry.symbol());
    if tasks.iter().any(|task| task.rows.len().pow(2) > MAX_TABLE) {
        return f64::INFINITY;
    }
    let table = Table::new(heard, tasks);
    if table.ids.len().saturating_mul(table.width()) > MAX_TABLE {
        return f64::INFINITY;
    }
    let planning = if plan.is_some() { 0.0 } else { 4600.0 * rows };
    let encoding = 5.0 * rows * table.width() as f64;
    let eliminating = |task: &Task| {
        0.07 * (task.rows.len() as f64).powi(2) * (task.rows.len() / 3 + symbol) as f64
    };
    planning + (encoding + tasks.iter().map(eliminating).sum::<f64>()) / parallel::threads() as f64
}

/// Fills the holes, and returns the blocks that are now whole.
pub(super) fn solve(heard: &Heard, tasks: &[Task], plan: &Plan, data: &mut [u8]) -> Vec<usize> {
    let geometry = heard.geometry;
    let zeros = vec![0; geometry.symbol()];
    for task in tasks {
        task.rows.iter().for_each(|&row| store(data, geometry, row, task.block, &zeros));
    }
    let table = Table::new(heard, tasks);
    let encoded = table.encode(data, plan);
    let solutions = parallel::map(tasks.iter().enumerate(), |(place, task)| {
        let units: Vec<usize> = task.rows.iter().map(|&row| table.unit_column(row)).collect();
        let equation = |index: usize| {
            let id = heard.blocks[task.block].ids[index];
            let ours = &encoded[table.ids.partition_point(|&other| other < id)];
            let held = &ours[geometry.columns(place..place + 1)];
            let holes = held.iter().zip(heard.symbol(task.block, index)).map(|(a, b)| a ^ b);
            units.iter().map(|&column| ours[column]).chain(holes).collect()
        };
        gf256::solve(equations(task).map(equation).collect(), units.len())
    });
    let mut solved = Vec::new();
    for (task, symbols) in tasks.iter().zip(solutions) {
        let Some(symbols) = symbols else { continue };
        for (&row, symbol) in task.rows.iter().zip(symbols) {
            store(data, geometry, row, task.block, &symbol);
        }
        solved.push(task.block);
    }
    solved
}

fn equations(task: &Task) -> Range<usize> {
    task.heard.start..task.heard.end.min(task.heard.start + task.rows.len() + SPARE)
}

/// What is encoded: the columns of every task's block, then a unit column for each of `rows`.
struct Table<'a> {
    heard: &'a Heard,
    tasks: &'a [Task],
    rows: Vec<usize>,
    ids: Vec<SymbolId>,
}

impl<'a> Table<'a> {
    fn new(heard: &'a Heard, tasks: &'a [Task]) -> Self {
        let rows = union(tasks.iter().map(|task| &task.rows[..]));
        let ids = union(tasks.iter().map(|task| &heard.blocks[task.block].ids[equations(task)]));
        Self { heard, tasks, rows, ids }
    }

    fn first_unit(&self) -> usize {
        self.tasks.len() * self.heard.geometry.symbol()
    }

    fn unit_column(&self, row: usize) -> usize {
        self.first_unit() + self.rows.partition_point(|&other| other < row)
    }

    fn width(&self) -> usize {
        self.first_unit() + self.rows.len()
    }

    /// The repair symbol for each id.
    fn encode(&self, data: &[u8], plan: &Plan) -> Vec<Vec<u8>> {
        let mut symbols = vec![Vec::new(); self.ids.len()];
        if self.tasks.is_empty() {
            return symbols;
        }
        let parts = map_stripes(self.heard.geometry, self.width(), |columns| {
            let encoded = Encoded::new(&self.stripe(data, columns), plan);
            encoded.symbols(&self.ids).collect::<Vec<_>>()
        });
        for stripe in parts {
            symbols.iter_mut().zip(stripe).for_each(|(symbol, part)| symbol.extend(part));
        }
        symbols
    }

    fn stripe(&self, data: &[u8], columns: Range<usize>) -> Vec<u8> {
        let (geometry, width) = (self.heard.geometry, columns.len());
        let symbol = geometry.symbol();
        // For each block in this stripe: where it begins here, and its columns in the data.
        let piece = |(place, task): (usize, &Task)| {
            let (start, end) =
                (columns.start.max(place * symbol), columns.end.min((place + 1) * symbol));
            let shift = (task.block - place) * symbol;
            (start < end).then(|| (start - columns.start, start + shift..end + shift))
        };
        let pieces: Vec<_> = self.tasks.iter().enumerate().filter_map(piece).collect();
        let mut source = vec![0; geometry.rows() * width];
        for (row, symbol) in source.chunks_mut(width).enumerate() {
            for (start, columns) in &pieces {
                let bytes = cell(data, geometry, row, columns);
                symbol[*start..][..bytes.len()].copy_from_slice(bytes);
            }
        }
        for (column, &row) in (self.first_unit()..).zip(&self.rows) {
            if columns.contains(&column) {
                source[row * width + column - columns.start] = 1;
            }
        }
        source
    }
}
