//! Makes a directory the mirror of a string: lock, plan, stage, and then back up, journal, commit.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::backup::{self, back_up_steps};
use super::build::Builder;
use super::commit::commit;
use super::contents::{Contents, Reuse};
use super::cursor::Root;
use super::error::{Result, TreeError};
use super::exclude::Excludes;
use super::flush::Flush;
use super::journal;
use super::plan::{Plan, Planner};
use super::scan::Skipped;
use super::view::Viewer;
use super::with_deep_stack;
use super::workshop::{WORKSHOP, Workshop};
use crate::storage::Source;
use crate::tree::{Index, IndexError};

const VIEW: &[u8] = b"view";

/// What an update may do to its target.
#[derive(Clone, Debug, Default)]
pub struct ApplyOptions {
    /// Whether to remove what the source lacks.
    pub delete: bool,
    /// The most entries that may be removed.
    pub max_delete: Option<u64>,
    /// Where to keep what is replaced or removed. It may lie inside the target.
    pub backup_dir: Option<PathBuf>,
    /// This end's own files and directories, which stay if they lie inside the target.
    pub spare: Vec<PathBuf>,
}

/// The files, links and directories that an update touches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub created: u64,
    /// In content, type, mode or time. A directory's time does not count.
    pub changed: u64,
    pub deleted: u64,
}

/// An update that is in place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Applied {
    pub counts: Counts,
    /// What was given to [`Staged::commit`].
    pub note: Vec<u8>,
}

/// An update that is ready, and the lock on its target. Dropping it leaves the target as it was.
pub struct Staged {
    index: Index,
    excludes: Excludes,
    plan: Plan,
    backup: Option<Root>,
    flush: Flush,
    workshop: Workshop,
}

/// Whether an update of `target` was begun, and neither finished nor cleared away.
pub fn is_interrupted(target: &Path) -> bool {
    fs::symlink_metadata(target.join(OsStr::from_bytes(WORKSHOP))).is_ok()
}

/// Finishes the update of `target` that a kill or an error interrupted, or clears away one that
/// had not begun. Call it before scanning the target.
pub fn recover(target: &Path) -> Result<Option<Applied>> {
    if !is_interrupted(target) {
        return Ok(None);
    }
    with_deep_stack(|| finish(&Workshop::lock(target)?))
}

fn finish(workshop: &Workshop) -> Result<Option<Applied>> {
    let journal = workshop.read_journal()?.and_then(|bytes| journal::decode(&bytes));
    let finished = match journal
        .map(|(applied, steps)| commit(workshop, &steps).map(|()| applied))
        .transpose()
    {
        Err(error) if error.is_interrupted() => return Err(error),
        finished => finished,
    };
    // A step that fails for good must not keep every later version out.
    workshop.clear()?;
    finished.map_err(|error| TreeError::Abandoned(Box::new(error)))
}

/// Checks `string` against `target`, which is created if need be, and writes what differs to a
/// private place inside it. The string is not needed afterwards.
pub fn stage(
    target: &Path,
    string: &dyn Source,
    options: &ApplyOptions,
    reuse: Option<Reuse>,
) -> Result<Staged> {
    let index = Index::read(string).map_err(|error| match error {
        IndexError::Read(error) => TreeError::Source(error),
        other => other.into(),
    })?;
    let excludes = Excludes::new(index.exclude_patterns())?;
    let workshop = Workshop::lock(target)?;
    match with_deep_stack(|| finish(&workshop)) {
        // The plan starts from whatever that left.
        Ok(_) | Err(TreeError::Abandoned(_)) => {}
        Err(error) => return Err(error),
    }
    let backup = options.backup_dir.as_deref().map(|path| open_backup(path, target)).transpose()?;
    let room = workshop.furnish()?;
    let new = (&index, Contents::new(string), reuse);
    let planner = Planner::new((&workshop.target, &room), new, (options, &excludes))?;
    let plan = with_deep_stack(|| planner.plan())?;
    let mut flush = Flush::default();
    let mut builder = Builder {
        entries: index.entries(),
        contents: Contents::new(string),
        target: workshop.target.cursor(),
        staged: workshop.staged()?.cursor(),
        flush: &mut flush,
    };
    with_deep_stack(|| builder.directory(&plan.steps))?;
    Ok(Staged { index, excludes, plan, backup, flush, workshop })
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

    /// The directories that should be deleted, and cannot be.
    pub fn warnings(&self) -> &[Skipped] {
        &self.plan.skipped
    }

    /// The sender's patterns. A scan of the target needs them to give the sender's very string.
    pub fn excludes(&self) -> &Excludes {
        &self.excludes
    }

    /// The path of a directory that holds the whole new tree, until this is committed or dropped.
    /// Its files may be hard links to the target's, so they are only for reading.
    pub fn view(&self) -> Result<PathBuf> {
        let room = self.workshop.room()?;
        room.cursor().remove_all(VIEW)?;
        room.cursor().create_directory(VIEW)?;
        let view = room.child(VIEW)?;
        let mut viewer = Viewer {
            entries: self.index.entries(),
            target: self.workshop.target.cursor(),
            staged: self.workshop.staged()?.cursor(),
            view: view.cursor(),
        };
        with_deep_stack(|| viewer.directory(Some(&self.plan.steps)))?;
        Ok(view.path().into())
    }

    /// Puts the update in place. If that is interrupted, [`recover`] finishes it and returns `note`.
    pub fn commit(mut self, note: &[u8]) -> Result<Applied> {
        let applied = Applied { counts: self.plan.counts, note: note.into() };
        let room = self.workshop.room()?;
        room.cursor().remove_all(VIEW)?;
        if !self.plan.steps.is_empty() {
            with_deep_stack(|| {
                if let Some(backup) = &self.backup {
                    back_up_steps(&self.workshop.target, &self.plan.steps, backup)?;
                }
                self.flush.wait(&room.cursor())?;
                self.workshop.write_journal(&journal::encode(&applied, &self.plan.steps))?;
                commit(&self.workshop, &self.plan.steps)
            })?;
        }
        self.workshop.keep_target();
        self.workshop.clear()?;
        Ok(applied)
    }
}
