//! Replaces a file so that it is at every moment wholly old or wholly new.
//!
//! The new content goes to a part file of a fixed name, which is also the lock: whoever created
//! it and holds `flock` on it may write the target. A part that nobody holds is left over from
//! a kill, and the next comer removes it.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use nix::fcntl::OFlag;

use super::{Hold, beside, directory, same_inode};

/// How long another writer may keep us waiting.
const PATIENCE: Duration = Duration::from_secs(120);
const RETRY: Duration = Duration::from_millis(10);

/// The sole right to replace one file. Dropping it leaves that file as it was.
pub struct Replacement {
    target: PathBuf,
    part: PathBuf,
    file: File,
    _hold: Hold,
}

impl Replacement {
    pub fn begin(target: &Path) -> io::Result<Self> {
        Self::begin_through(beside(target, "part"), target)
    }

    pub(super) fn begin_through(part: PathBuf, target: &Path) -> io::Result<Self> {
        // The target may be private, so its successor is too until it takes the target's mode.
        let mode = if target.exists() { 0o600 } else { 0o666 };
        let began = Instant::now();
        while began.elapsed() < PATIENCE {
            if let Some((file, _hold)) = claim(&part, mode)? {
                let target = target.to_owned();
                return Ok(Self { target, part, file, _hold });
            }
            thread::sleep(RETRY);
        }
        let held = format!("another process holds {}", part.display());
        Err(io::Error::other(held))
    }

    /// Puts the content safely on disk, with the target's owner and permissions.
    pub fn write(&mut self, content: &[u8]) -> io::Result<()> {
        self.file.write_all(content)?;
        if let Ok(old) = fs::metadata(&self.target) {
            let mut mode = old.mode() & 0o7777;
            if fchown(&self.file, Some(old.uid()), Some(old.gid())).is_err() {
                // Only root may give a file away. Set-id bits must not pass to another owner.
                let _ = fchown(&self.file, None, Some(old.gid()));
                mode &= 0o777;
            }
            // FAT has no modes and may refuse; elsewhere the file would at worst stay private.
            let _ = self.file.set_permissions(fs::Permissions::from_mode(mode));
        }
        self.file.sync_all()
    }

    /// Gives the target what was written.
    pub fn commit(self) -> io::Result<()> {
        fs::rename(&self.part, &self.target)?;
        match File::open(directory(&self.target)).and_then(|directory| directory.sync_all()) {
            Err(error) if error.raw_os_error() == Some(nix::libc::EIO) => Err(error),
            // Some directories cannot be opened or synced, and the rename stands regardless.
            _ => Ok(()),
        }
    }
}

impl Drop for Replacement {
    fn drop(&mut self) {
        // After a commit, the name is free or already another writer's.
        if is_at(&self.file, &self.part) {
            let _ = fs::remove_file(&self.part);
        }
    }
}

/// One try at creating and locking the part. Never reusing one means never writing through a
/// link, or into a file that somebody else has prepared.
fn claim(part: &Path, mode: u32) -> io::Result<Option<(File, Hold)>> {
    let hold = Hold::new();
    let mut options = OpenOptions::new();
    match options.write(true).create_new(true).mode(mode).open(part) {
        Ok(file) => Ok(lock(&file, part).then_some((file, hold))),
        Err(error) if error.kind() == ErrorKind::AlreadyExists => match remove_if_abandoned(part) {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                let obstacle = format!("{} is in the way", part.display());
                Err(io::Error::new(error.kind(), obstacle))
            }
            _ => Ok(None),
        },
        Err(error) => Err(error),
    }
}

fn remove_if_abandoned(part: &Path) -> io::Result<()> {
    let file = OpenOptions::new()
        .read(true)
        .custom_flags((OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK).bits())
        .open(part)?;
    if lock(&file, part) {
        fs::remove_file(part)?;
    }
    Ok(())
}

/// Whether we now hold the file that is at `path`. A file system without locks lets everyone in.
fn lock(file: &File, path: &Path) -> bool {
    !matches!(file.try_lock(), Err(TryLockError::WouldBlock)) && is_at(file, path)
}

fn is_at(file: &File, path: &Path) -> bool {
    match (file.metadata(), fs::symlink_metadata(path)) {
        (Ok(open), Ok(named)) => same_inode(&open, &named),
        _ => false,
    }
}
