//! One try at solving some blocks: from what is known and what was heard, to the stage.
//!
//! Heard symbols take the places of the missing rows. Each strip is then solved for the
//! intermediate symbols, whose sums are the missing rows.

use std::io;
use std::ops::Range;

use super::crew::{Crew, Worker};
use super::geometry::SymbolId;
use super::heard::{Heard, Mark, SPARE};
use super::holes::Holes;
use super::raptor::{Code, LINE, Plan, Sums, Unsolvable, sum};
use super::stage::Stage;
use super::table::{Table, strips};
use crate::parallel;
use crate::storage::Source;

/// Each further symbol makes a failure a hundred times less likely, so this many are no accident.
const HOPELESS: usize = 8;
/// Known data is read once for each share of it that is copied to scratch. This many shares keep
/// scratch well below a second copy, and reading below the time that solving takes.
const PASSES: u64 = 4;
/// Groups of short blocks are planned together up to this many rows, to keep threads busy.
const WAVE_ROWS: usize = 1 << 16;

/// Why holes could not be filled.
#[derive(Debug)]
pub(crate) enum Fault {
    /// The symbols are not those of an honest sender.
    Spoilt,
    Storage(io::Error),
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::Storage(error)
    }
}

/// Neighbouring blocks that lack the same rows, and whose first `symbols` have the same ids.
#[derive(Clone)]
pub(super) struct Group {
    pub(super) blocks: Range<usize>,
    pub(super) symbols: usize,
}

struct Strip {
    group: usize,
    columns: Range<usize>,
}

/// How a group is solved.
struct Recipe {
    plan: Plan,
    rows: Vec<u16>,
    /// The terms of those rows.
    sums: Sums,
    symbols: usize,
}

pub(super) struct Decoder<'a> {
    pub(super) heard: &'a Heard,
    pub(super) since: &'a Mark,
    pub(super) holes: &'a Holes,
    pub(super) known: Option<&'a dyn Source>,
    pub(super) stage: &'a Stage,
    pub(super) code: Code,
}

impl Decoder<'_> {
    /// Solves `blocks`, which are in order and have a symbol for each hole. Returns the groups
    /// that need more.
    pub(super) fn solve(&self, blocks: &[usize], crew: &mut Crew) -> Result<Vec<Group>, Fault> {
        let (geometry, groups) = (self.holes.geometry, self.groups(blocks)?);
        let cut = |(group, Group { blocks, .. }): (usize, &Group)| {
            strips(geometry.columns(blocks.clone())).map(move |columns| Strip { group, columns })
        };
        let all: Vec<Strip> = groups.iter().enumerate().flat_map(cut).collect();
        let (mut rest, mut failed) = (&all[..], Vec::new());
        while !rest.is_empty() {
            let pass;
            (pass, rest) = rest.split_at(self.pass_len(rest));
            let table = self.known.map(|known| self.load(known, pass, crew)).transpose()?;
            let runs: Vec<&[Strip]> = pass.chunk_by(|a, b| a.group == b.group).collect();
            let mut first = 0;
            for wave in runs.chunks(crew.size().max(WAVE_ROWS / self.code.intermediates())) {
                let recipes = parallel::map(wave, |run| self.recipe(&groups[run[0].group]));
                let recipes = recipes.into_iter().collect::<Result<Vec<_>, _>>()?;
                let mut jobs = Vec::new();
                for (run, recipe) in wave.iter().zip(&recipes) {
                    match recipe {
                        Some(recipe) => {
                            jobs.extend((first..first + run.len()).map(|at| (at, recipe)))
                        }
                        None => failed.push(run[0].group),
                    }
                    first += run.len();
                }
                crew.each(jobs.len(), |worker, job| {
                    let (strip, recipe) = jobs[job];
                    let known = table.as_ref().map(|table| (table, strip));
                    self.solve_strip(recipe, pass[strip].columns.clone(), known, worker)
                })?;
            }
        }
        failed.dedup();
        Ok(failed.into_iter().map(|group| groups[group].clone()).collect())
    }

    /// The first `count` symbols of a block that may be used.
    fn usable(&self, block: usize, count: usize) -> Range<usize> {
        let first = self.since.at(block);
        first..self.heard.count(block).min(first + count)
    }

    fn groups(&self, blocks: &[usize]) -> io::Result<Vec<Group>> {
        let mut groups: Vec<Group> = Vec::new();
        let mut shared: (Vec<u16>, Vec<SymbolId>) = Default::default();
        for &block in blocks {
            let rows = self.holes.rows(block);
            let ids = self.heard.ids(block, self.usable(block, rows.len() + SPARE))?;
            let alike = rows == shared.0 && ids.iter().zip(&shared.1).all(|(a, b)| a == b);
            match groups.last_mut().filter(|group| alike && group.blocks.end == block) {
                Some(group) => {
                    group.blocks.end += 1;
                    group.symbols = group.symbols.min(ids.len());
                }
                None => {
                    groups.push(Group { blocks: block..block + 1, symbols: ids.len() });
                    shared = (rows, ids);
                }
            }
        }
        Ok(groups)
    }

    /// How many of `strips` to copy from the known data at once: fewer where scratch is short.
    fn pass_len(&self, strips: &[Strip]) -> usize {
        let (geometry, budget) = (self.holes.geometry, &self.heard.budget);
        if self.known.is_none() {
            return strips.len();
        }
        let (rows, staged) =
            (geometry.rows() as u64, self.holes.symbols() * geometry.symbol() as u64);
        let share = geometry.len().div_ceil(PASSES) + rows * LINE as u64;
        let mut room = share.max(budget.pass).max(2 * staged).min(rows * budget.window as u64);
        while room > rows * LINE as u64 && self.heard.workspace.check_room(room).is_err() {
            room /= 2;
        }
        let mut size = 0;
        let fits = |strip: &&Strip| {
            size += rows * strip.columns.len() as u64;
            size <= room
        };
        strips.iter().take_while(fits).count().max(1)
    }

    fn load(&self, known: &dyn Source, strips: &[Strip], crew: &mut Crew) -> io::Result<Table> {
        let (geometry, columns) =
            (self.holes.geometry, strips.iter().map(|strip| strip.columns.clone()));
        let table =
            Table::new(columns, geometry.rows(), &self.heard.workspace, &self.heard.budget)?;
        crew.each(table.bands(), |worker, band| table.load(band, known, geometry, worker))?;
        Ok(table)
    }

    /// `None` if the group needs another symbol.
    fn recipe(&self, group: &Group) -> Result<Option<Recipe>, Fault> {
        let (code, block) = (&self.code, group.blocks.start);
        let rows = self.holes.rows(block);
        let ids = self.heard.ids(block, self.usable(block, group.symbols))?;
        let mut repairs = ids.into_iter().map(|id| code.repair(id));
        let mut symbols: Vec<_> = code.sources().collect();
        rows.iter().zip(&mut repairs).for_each(|(&row, isi)| symbols[usize::from(row)] = isi);
        symbols.extend(repairs);
        match Plan::new(code, &symbols) {
            Ok(plan) => {
                let sums = code.sums(rows.iter().map(|&row| code.source(row)));
                Ok(Some(Recipe { plan, rows, sums, symbols: group.symbols }))
            }
            Err(Unsolvable::TooFew) if group.symbols < rows.len() + HOPELESS => Ok(None),
            Err(_) => Err(Fault::Spoilt),
        }
    }

    fn solve_strip(
        &self,
        recipe: &Recipe,
        columns: Range<usize>,
        known: Option<(&Table, usize)>,
        Worker { slab, buffer }: &mut Worker,
    ) -> io::Result<()> {
        let (geometry, rows) = (self.holes.geometry, &recipe.rows);
        let (height, spare) = (geometry.rows(), recipe.symbols - rows.len());
        let (symbols, intermediates) = slab.strips(height + SPARE, self.code.intermediates());
        match known {
            Some((table, strip)) => table.read(strip, &mut symbols[..height])?,
            // All is hole but the padding, which is in the last row.
            None => symbols[height - 1] = [0; LINE],
        }
        let place = |block: usize, own: &Range<usize>| {
            block * geometry.symbol() + own.start - columns.start
        };
        for (block, own) in geometry.pieces(columns.clone()) {
            let start = place(block, &own);
            self.heard.read(
                block,
                self.usable(block, recipe.symbols),
                own,
                buffer,
                |index, at, bytes| {
                    let row = rows
                        .get(index)
                        .map_or_else(|| height + index - rows.len(), |&row| row.into());
                    symbols[row][start + at..][..bytes.len()].copy_from_slice(bytes);
                },
            )?;
        }
        recipe.plan.solve(&symbols[..height + spare], intermediates);
        let solved = &mut symbols[..rows.len()];
        for (line, terms) in solved.iter_mut().zip(recipe.sums.iter()) {
            *line = sum([0; LINE], terms, intermediates);
        }
        geometry.pieces(columns.clone()).try_for_each(|(block, own)| {
            if own.len() == LINE {
                return self.stage.put(block, own, rows, solved.as_flattened());
            }
            let packed = &mut intermediates.as_flattened_mut()[..rows.len() * own.len()];
            let start = place(block, &own);
            for (part, line) in packed.chunks_exact_mut(own.len()).zip(&*solved) {
                part.copy_from_slice(&line[start..start + own.len()]);
            }
            self.stage.put(block, own, rows, packed)
        })
    }
}
