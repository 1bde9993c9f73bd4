//! Filling holes: count until every block has a symbol for each of its holes, then solve once.
//!
//! Until then nothing is allocated in the size of the data, which is only a claim.

use std::ops::Range;

use super::{Geometry, Heard, Mark, Plan, dense, sparse};
use crate::parallel;

/// Each further symbol makes a failure a hundred times less likely, so this many are no accident.
pub(super) const HOPELESS: usize = 8;

pub(crate) struct Repair {
    /// The numbers of the missing symbols, counted along the rows.
    holes: Vec<Range<u64>>,
    needs: Vec<Need>,
    since: Mark,
    /// Saves time where the holes turn out to be few.
    plan: Option<Plan>,
    /// Kept between tries, where some blocks turned out to need another symbol.
    data: Option<Vec<u8>>,
    /// Bytes that decoding may take beyond its usual share. More of them make it faster.
    pub(crate) spare_memory: usize,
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

impl Repair {
    /// For these byte ranges, which are in order and within the data, from symbols after `since`.
    pub(crate) fn new(
        geometry: Geometry,
        ranges: &[Range<u64>],
        since: Mark,
        plan: Option<Plan>,
    ) -> Self {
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
        Self { holes, needs, since, plan, data: None, spare_memory: 0 }
    }

    /// For a receiver that has none of the data.
    pub(crate) fn whole(geometry: Geometry) -> Self {
        Self::new(geometry, std::slice::from_ref(&(0..geometry.len)), Mark::default(), None)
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
        let budget = sparse::budget(geometry, self.spare_memory);
        let (groups, plan) = (sparse::groups(heard, &tasks, budget), self.plan.take());
        let solved = if dense::cost(heard, &tasks, plan.as_ref())
            < sparse::cost(geometry, &groups, budget)
        {
            dense::solve(heard, &tasks, &plan.unwrap_or_else(|| Plan::new(geometry)), &mut data)
        } else {
            drop(plan);
            parallel::within_pool(geometry.rows() > 4096, || {
                sparse::solve(heard, &groups, budget, &mut data)
            })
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

/// The distinct items of all `lists`, in order.
pub(super) fn union<'a, T: Copy + Ord + 'a>(lists: impl IntoIterator<Item = &'a [T]>) -> Vec<T> {
    let mut all: Vec<T> = lists.into_iter().flatten().copied().collect();
    all.sort();
    all.dedup();
    all
}
