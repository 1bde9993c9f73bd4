//! Makes a directory the mirror of a string: lock, plan, stage, and then back up, journal, commit.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::area::{STAGING_AREA, StagingArea};
use super::backup::{self, back_up_steps};
use super::build::Builder;
use super::commit::commit;
use super::contents::{Contents, Overlap};
use super::cursor::Root;
use super::cursor::with_deep_stack;
use super::error::{Result, TreeError};
use super::exclude::Excludes;
use super::flush::Flush;
use super::journal;
use super::plan::{Plan, Planner, Wanted};
use super::terms::{Applied, ApplyOptions, Counts, Skipped};
use super::view::Viewer;
use crate::storage::Source;
use crate::tree::{Index, IndexError};

const VIEW: &[u8] = b"view";

/// An update that is ready, and the lock on its target. Dropping it leaves the target as it was.
pub struct Staged {
    index: Index,
    excludes: Excludes,
    plan: Plan,
    losses: Vec<(PathBuf, String)>,
    backup: Option<Root>,
    flush: Flush,
    area: StagingArea,
}

/// Whether an update of `target` was begun, and neither finished nor cleared away.
pub fn is_interrupted(target: &Path) -> bool {
    fs::symlink_metadata(target.join(OsStr::from_bytes(STAGING_AREA))).is_ok()
}

/// Finishes the update of `target` that a kill or an error interrupted, or clears away one that
/// had not begun. Call it before scanning the target.
pub fn recover(target: &Path) -> Result<Option<Applied>> {
    if !is_interrupted(target) {
        return Ok(None);
    }
    with_deep_stack(|| finish(&StagingArea::lock(target)?))
}

fn finish(area: &StagingArea) -> Result<Option<Applied>> {
    let journal = area.read_journal()?.and_then(|bytes| journal::decode(&bytes));
    let finished =
        match journal.map(|(applied, steps)| commit(area, &steps).map(|()| applied)).transpose() {
            Err(error) if error.is_interrupted() => return Err(error),
            finished => finished,
        };
    // A step that fails for good must not keep every later version out.
    area.clear()?;
    finished.map_err(|error| TreeError::Abandoned(Box::new(error)))
}

/// Checks `string` against `target`, which is created if need be, and writes what differs to a
/// private place inside it. The string is not needed afterwards.
pub fn stage(
    target: &Path,
    string: &dyn Source,
    options: &ApplyOptions,
    overlap: Option<Overlap>,
) -> Result<Staged> {
    let index = Index::read(string).map_err(|error| match error {
        IndexError::Read(error) => TreeError::Source(error),
        other => other.into(),
    })?;
    stage_contents(target, index, &|| Contents::new(string, true), options, overlap)
}

/// The same for a `string` that is put together file by file, and whose `index` is known. Only
/// the files that the target lacks are read of it.
pub fn stage_pieces(
    target: &Path,
    index: Index,
    string: &dyn Source,
    options: &ApplyOptions,
    overlap: Option<Overlap>,
) -> Result<Staged> {
    stage_contents(target, index, &|| Contents::new(string, false), options, overlap)
}

fn stage_contents<'a>(
    target: &Path,
    index: Index,
    contents: &dyn Fn() -> Contents<'a>,
    options: &ApplyOptions,
    overlap: Option<Overlap>,
) -> Result<Staged> {
    let excludes = Excludes::new(index.exclude_patterns())?;
    let area = StagingArea::lock(target)?;
    match with_deep_stack(|| finish(&area)) {
        // The plan starts from whatever that left.
        Ok(_) | Err(TreeError::Abandoned(_)) => {}
        Err(error) => return Err(error),
    }
    let backup = options.backup_dir.as_deref().map(|path| open_backup(path, target)).transpose()?;
    let room = area.furnish()?;
    let wanted = Wanted { index: &index, contents: contents(), excludes: &excludes, overlap };
    let planner = Planner::new(&area.target, &room, wanted, options)?;
    let plan = with_deep_stack(|| planner.plan())?;
    let mut flush = Flush::default();
    let mut builder = Builder {
        entries: index.entries(),
        contents: contents(),
        target: area.target.cursor(),
        staged: area.staged()?.cursor(),
        flush: &mut flush,
        losses: Vec::new(),
        donors: &plan.donors,
        successors: Default::default(),
    };
    with_deep_stack(|| builder.directory(&plan.steps))?;
    let losses = builder.losses;
    Ok(Staged { index, excludes, plan, losses, backup, flush, area })
}

fn open_backup(path: &Path, target: &Path) -> Result<Root> {
    let backup = backup::open(path)?;
    match (fs::canonicalize(target), fs::canonicalize(path)) {
        (Ok(target), Ok(backup)) if target.starts_with(&backup) => {
            Err(TreeError::BackupHoldsTarget(path.into()))
        }
        _ => Ok(backup),
    }
}

impl Staged {
    /// What committing will do.
    pub fn counts(&self) -> Counts {
        self.plan.counts
    }

    /// What should be deleted and cannot be, and what replaced files cannot hand on.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let losses = self.losses.iter().map(|(path, what)| format!("{path:?} loses {what}"));
        self.plan.skipped.iter().map(Skipped::to_string).chain(losses)
    }

    /// The sender's patterns. A scan of the target needs them to give the sender's very string.
    pub fn excludes(&self) -> &Excludes {
        &self.excludes
    }

    /// The path of a directory that holds the whole new tree, until this is committed or dropped.
    /// Its files may be hard links to the target's, so they are only for reading.
    pub fn view(&self) -> Result<PathBuf> {
        let room = self.area.room()?;
        room.cursor().remove_all(VIEW)?;
        room.cursor().create_directory(VIEW)?;
        let view = room.child(VIEW)?;
        let mut viewer = Viewer {
            entries: self.index.entries(),
            target: self.area.target.cursor(),
            staged: self.area.staged()?.cursor(),
            view: view.cursor(),
        };
        with_deep_stack(|| viewer.directory(Some(&self.plan.steps)))?;
        Ok(view.path().into())
    }

    /// Puts the update in place. If that is interrupted, [`recover`] finishes it and returns `note`.
    pub fn commit(mut self, note: &[u8]) -> Result<Applied> {
        let applied = Applied { counts: self.plan.counts, note: note.into() };
        let room = self.area.room()?;
        room.cursor().remove_all(VIEW)?;
        if !self.plan.steps.is_empty() {
            with_deep_stack(|| {
                if let Some(backup) = &self.backup {
                    back_up_steps(&self.area.target, &self.plan.steps, backup)?;
                }
                self.flush.wait(&room.cursor())?;
                self.area.write_journal(&journal::encode(&applied, &self.plan.steps))?;
                commit(&self.area, &self.plan.steps)
            })?;
        }
        self.area.keep_target();
        self.area.clear()?;
        Ok(applied)
    }
}
