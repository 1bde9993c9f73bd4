//! Filling many holes with RaptorQ's own decoder, whose cost hardly depends on how many they are.

use std::collections::HashMap;
use std::ops::Range;

use super::heard::SPARE;
use super::raptor::{self, SymbolId};
use super::repair::{HOPELESS, Task, store, union};
use super::{Geometry, Heard, cell};
use crate::parallel;

/// A decoder's bytes for each row, beside three copies of its symbol.
const ROW_MEMORY: usize = 1200;

/// Neighbouring blocks with enough symbol ids in common to be decoded as one.
pub(super) struct Group {
    blocks: Range<usize>,
    rows: Vec<usize>,
    ids: Vec<SymbolId>,
}

/// The memory that the decoders running at once may take.
pub(super) fn budget(geometry: Geometry, spare: usize) -> usize {
    50_000_000 + geometry.len as usize / 2 + spare
}

pub(super) fn groups(heard: &Heard, tasks: &[Task], budget: usize) -> Vec<Group> {
    let geometry = heard.geometry;
    // Two decoders are twice as fast as one, unless they must be so narrow that they are many.
    let fitting =
        |decoders: usize| (budget / decoders / geometry.rows()).saturating_sub(ROW_MEMORY) / 3;
    let widest = if 3 * fitting(2) >= fitting(1) {
        fitting(2).min(geometry.row_width().div_ceil(2) + geometry.symbol())
    } else {
        fitting(1)
    };
    let widest = widest.min(u16::MAX.into());
    let mut groups: Vec<Group> = Vec::new();
    for task in tasks {
        let mut ids = heard.blocks[task.block].ids[task.heard.clone()].to_vec();
        ids.sort_unstable();
        let fits = |group: &&mut Group| {
            group.blocks.end == task.block && (group.blocks.len() + 1) * geometry.symbol() <= widest
        };
        if let Some(group) = groups.last_mut().filter(fits) {
            let rows = union([&group.rows[..], &task.rows]);
            let common: Vec<_> =
                group.ids.iter().copied().filter(|id| ids.binary_search(id).is_ok()).collect();
            // A group must be no likelier to fail than the neediest block in it.
            let spare = (group.ids.len() - group.rows.len()).min(ids.len() - task.rows.len());
            if common.len() >= rows.len() + spare.min(HOPELESS) {
                *group = Group { blocks: group.blocks.start..task.block + 1, rows, ids: common };
                continue;
            }
        }
        groups.push(Group { blocks: task.block..task.block + 1, rows: task.rows.clone(), ids });
    }
    groups
}

/// Roughly the nanoseconds that [`solve`] takes.
pub(super) fn cost(geometry: Geometry, groups: &[Group], budget: usize) -> f64 {
    let per_row =
        |group: &Group| 5000.0 + 8.0 * geometry.columns(group.blocks.clone()).len() as f64;
    let longest = |batch: &[Group]| batch.iter().map(per_row).fold(0.0, f64::max);
    geometry.rows() as f64 * batches(geometry, groups, budget).map(longest).sum::<f64>()
}

/// Runs of groups that can be decoded at once.
fn batches(
    geometry: Geometry,
    mut groups: &[Group],
    budget: usize,
) -> impl Iterator<Item = &[Group]> {
    std::iter::from_fn(move || {
        let mut memory = 0;
        let fits = |group: &&Group| {
            memory +=
                geometry.rows() * (ROW_MEMORY + 3 * geometry.columns(group.blocks.clone()).len());
            memory <= budget
        };
        let count = groups.iter().take(parallel::threads()).take_while(fits).count();
        groups.split_off(..count.max(1))
    })
}

/// Fills the holes, and returns the blocks that are now whole.
pub(super) fn solve(heard: &Heard, groups: &[Group], budget: usize, data: &mut [u8]) -> Vec<usize> {
    let mut solved = Vec::new();
    for batch in batches(heard.geometry, groups, budget) {
        let decoded = parallel::map(batch, |group| decode(heard, group, data));
        for (group, symbols) in batch.iter().zip(decoded) {
            let Some(symbols) = symbols else { continue };
            let width = heard.geometry.columns(group.blocks.clone()).len();
            for &row in &group.rows {
                store(
                    data,
                    heard.geometry,
                    row,
                    group.blocks.start,
                    &symbols[row * width..][..width],
                );
            }
            solved.extend(group.blocks.clone());
        }
    }
    solved
}

fn decode(heard: &Heard, group: &Group, data: &[u8]) -> Option<Vec<u8>> {
    let (geometry, columns) = (heard.geometry, heard.geometry.columns(group.blocks.clone()));
    let mut holes = group.rows.iter().peekable();
    let source = (0..geometry.rows()).filter(|row| holes.next_if_eq(&row).is_none()).map(|row| {
        let mut symbol = cell(data, geometry, row, &columns).to_vec();
        symbol.resize(columns.len(), 0);
        (row, symbol)
    });
    let ids = &group.ids[..group.ids.len().min(group.rows.len() + SPARE)];
    let places: HashMap<SymbolId, usize> = ids.iter().copied().zip(0..).collect();
    let mut repair: Vec<Vec<u8>> = ids.iter().map(|_| Vec::with_capacity(columns.len())).collect();
    for block in group.blocks.clone() {
        for (index, id) in heard.blocks[block].ids.iter().enumerate() {
            if let Some(&place) = places.get(id) {
                repair[place].extend_from_slice(heard.symbol(block, index));
            }
        }
    }
    raptor::decode(geometry.rows(), columns.len(), source, ids.iter().copied().zip(repair))
}
