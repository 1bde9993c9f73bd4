//! Filling holes: count until every block has a symbol for each of its holes, then solve once.
//!
//! Until then nothing is allocated in the size of the data, which is only a claim.

use std::collections::HashMap;
use std::ops::Range;

use super::heard::SPARE;
use super::raptor::{self, SymbolId};
use super::{Geometry, Heard, Mark, cell, dense, stripes};
use crate::parallel;

/// Each further symbol makes a failure a hundred times less likely, so this many are no accident.
const HOPELESS: usize = 8;

pub(crate) struct Repair {
    /// The numbers of the missing symbols, counted along the rows.
    holes: Vec<Range<u64>>,
    needs: Vec<Need>,
    since: Mark,
    /// Kept between tries, where some blocks turned out to need another symbol.
    data: Option<Vec<u8>>,
}

#[derive(Clone, Copy)]
struct Need {
    /// Zero once the block is whole.
    holes: usize,
    /// The number of symbols heard at which to try next.
    symbols: usize,
}

/// The symbols cannot be those of any data, or the data does not fit in memory.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Spoilt;

/// What one block lacks and has.
pub(super) struct Task {
    pub(super) block: usize,
    /// The rows of its holes, in order.
    pub(super) rows: Vec<usize>,
    /// Which of the symbols that it heard to use.
    pub(super) heard: Range<usize>,
}

/// Neighbouring blocks with enough symbol ids in common to be decoded as one.
struct Group {
    blocks: Range<usize>,
    rows: Vec<usize>,
    ids: Vec<SymbolId>,
}

impl Repair {
    /// For these byte ranges, which are in order and within the data, from symbols after `since`.
    pub(crate) fn new(geometry: Geometry, ranges: &[Range<u64>], since: Mark) -> Self {
        let (symbol, blocks) = (geometry.symbol() as u64, geometry.blocks() as u64);
        let mut holes: Vec<Range<u64>> = Vec::new();
        for range in ranges {
            let (start, end) = (range.start / symbol, range.end.div_ceil(symbol));
            match holes.last_mut() {
                Some(last) if last.end >= start => last.end = end,
                _ => holes.push(start..end),
            }
        }
        // Of the symbols before number n, block b has n / blocks, and one more if b < n % blocks.
        let (mut count, mut steps) = (0, vec![0i64; geometry.blocks()]);
        for (edge, sign) in holes.iter().flat_map(|hole| [(hole.start, -1), (hole.end, 1)]) {
            count += sign * (edge / blocks + 1) as i64;
            steps[(edge % blocks) as usize] -= sign;
        }
        let need = |(block, step)| {
            count += step;
            let holes = count as usize;
            Need { holes, symbols: if holes == 0 { 0 } else { since.at(block) + holes } }
        };
        let needs = steps.into_iter().enumerate().map(need).collect();
        Self { holes, needs, since, data: None }
    }

    /// For a receiver that has none of the data.
    pub(crate) fn whole(geometry: Geometry) -> Self {
        Self::new(geometry, std::slice::from_ref(&(0..geometry.len)), Mark::default())
    }

    /// About how many more packets it takes; zero when [`solve`](Self::solve) has work to do.
    pub(crate) fn packets_left(&self, heard: &Heard) -> u64 {
        let worst = self.shortfalls(heard).max().unwrap_or(0);
        (worst * heard.geometry.blocks()).div_ceil(heard.geometry.per_packet.into()) as u64
    }

    fn shortfalls<'a>(&'a self, heard: &'a Heard) -> impl Iterator<Item = usize> + 'a {
        let blocks = self.needs.iter().zip(&heard.blocks);
        blocks.map(|(need, block)| need.symbols.saturating_sub(block.ids.len()))
    }

    /// The whole data, once enough was heard. `copy_held` writes everything but the holes.
    pub(crate) fn solve(
        &mut self,
        heard: &Heard,
        copy_held: impl FnOnce(&mut [u8]),
    ) -> Result<Option<Vec<u8>>, Spoilt> {
        if self.shortfalls(heard).any(|shortfall| shortfall > 0) {
            return Ok(None);
        }
        let geometry = heard.geometry;
        let mut data = self.data.take().map_or_else(|| blank(geometry.len, copy_held), Ok)?;
        let tasks = self.tasks(heard);
        let groups = groups(heard, &tasks);
        let solved = if dense::cost(heard, &tasks) < sparse_cost(geometry, &groups) {
            dense::solve(heard, &tasks, &mut data)
        } else {
            solve_sparse(heard, &groups, &mut data)
        };
        solved.into_iter().for_each(|block| self.needs[block] = Need { holes: 0, symbols: 0 });
        for task in &tasks {
            let need = &mut self.needs[task.block];
            if need.holes > 0 && task.heard.len() >= need.holes + HOPELESS {
                return Err(Spoilt);
            } else if need.holes > 0 {
                need.symbols = task.heard.end + 1;
            }
        }
        if self.needs.iter().all(|need| need.holes == 0) {
            return Ok(Some(data));
        }
        self.data = Some(data);
        Ok(None)
    }

    pub(super) fn tasks(&self, heard: &Heard) -> Vec<Task> {
        let blocks = self.needs.len() as u64;
        let mut rows = vec![Vec::new(); self.needs.len()];
        for symbol in self.holes.iter().cloned().flatten() {
            rows[(symbol % blocks) as usize].push((symbol / blocks) as usize);
        }
        let task = |(block, rows)| Task {
            block,
            rows,
            heard: self.since.at(block)..heard.blocks[block].ids.len(),
        };
        rows.into_iter()
            .enumerate()
            .filter(|(block, _)| self.needs[*block].holes > 0)
            .map(task)
            .collect()
    }
}

fn blank(len: u64, copy_held: impl FnOnce(&mut [u8])) -> Result<Vec<u8>, Spoilt> {
    let (len, mut data) = (usize::try_from(len).map_err(|_| Spoilt)?, Vec::new());
    data.try_reserve_exact(len).map_err(|_| Spoilt)?;
    data.resize(len, 0);
    copy_held(&mut data);
    Ok(data)
}

/// Writes `bytes` into a row from the first column of `block`, as far as the data goes.
pub(super) fn store(data: &mut [u8], geometry: Geometry, row: usize, block: usize, bytes: &[u8]) {
    let start = data.len().min(row * geometry.row_width() + block * geometry.symbol());
    let len = bytes.len().min(data.len() - start);
    data[start..start + len].copy_from_slice(&bytes[..len]);
}

fn groups(heard: &Heard, tasks: &[Task]) -> Vec<Group> {
    let geometry = heard.geometry;
    // A decoder takes several times its data in memory, and each thread runs one.
    let widest = stripes::widest(geometry).max(geometry.row_width() / 16).min(u16::MAX.into());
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

/// The distinct items of all `lists`, in order.
pub(super) fn union<'a, T: Copy + Ord + 'a>(lists: impl IntoIterator<Item = &'a [T]>) -> Vec<T> {
    let mut all: Vec<T> = lists.into_iter().flatten().copied().collect();
    all.sort();
    all.dedup();
    all
}

/// Roughly the nanoseconds that [`solve_sparse`] takes.
fn sparse_cost(geometry: Geometry, groups: &[Group]) -> f64 {
    let per_row =
        |group: &Group| 5000.0 + 8.0 * geometry.columns(group.blocks.clone()).len() as f64;
    let lanes = parallel::threads().min(groups.len()).max(1);
    geometry.rows() as f64 * groups.iter().map(per_row).sum::<f64>() / lanes as f64
}

/// Fills the holes with RaptorQ's own decoder, and returns the blocks that are now whole.
fn solve_sparse(heard: &Heard, groups: &[Group], data: &mut [u8]) -> Vec<usize> {
    let mut solved = Vec::new();
    // Results wait in memory until their batch is done.
    for batch in groups.chunks(stripes::at_once(heard.geometry).min(4)) {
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

#[cfg(test)]
pub(super) fn solve_each_sparse(heard: &Heard, tasks: &[Task], data: &mut [u8]) -> Vec<usize> {
    solve_sparse(heard, &groups(heard, tasks), data)
}
