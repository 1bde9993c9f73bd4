//! Where a received file goes, and the record of the newest version that has gone there.

use std::fs::{self, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use bytes::Bytes;

use crate::disk::{self, Record, Replacement, Stamp};
use crate::identity::Version;
use crate::receiver::{Received, Way};
use crate::report::{Context, Error, Result};

pub enum Target {
    Standard,
    /// A FIFO, a character device or an open descriptor, which is written to and never replaced.
    Special(PathBuf),
    File {
        path: PathBuf,
        record: Option<Record>,
        /// The state of the file when it last held the receiver's old version.
        current: Option<Stamp>,
    },
}

impl Target {
    /// Checks that `out` can be written, and clears away what a killed run has left beside it.
    pub fn open(out: &Path, remember: bool) -> Result<Self> {
        if disk::is_standard(out) {
            return Ok(Self::Standard);
        }
        let refuse =
            |why: &str| Err(Error::failed(format!("cannot write {}: {why}", out.display())));
        match fs::metadata(out).map(|metadata| metadata.file_type()) {
            Ok(kind) if kind.is_dir() => return refuse("is a directory"),
            Ok(kind) if kind.is_block_device() => {
                return refuse("a block device cannot be replaced in one step");
            }
            Ok(kind) if !kind.is_file() || disk::is_descriptor(out) => {
                return Ok(Self::Special(out.to_owned()));
            }
            Err(_) if out.as_os_str().as_encoded_bytes().ends_with(b"/") => {
                return refuse("no such directory");
            }
            Err(error) if error.kind() != ErrorKind::NotFound => {
                return Err(error).cannot("write", out.display());
            }
            _ => {}
        }
        // A link stays a link: what is replaced is the file at its end.
        let path = disk::links(out).last().unwrap_or_default();
        Replacement::begin(&path).cannot("write", out.display())?;
        let record = Record::applied_to(&path);
        record.tidy()?;
        Ok(Self::File { path, record: remember.then_some(record), current: None })
    }

    pub fn record(&self) -> Option<&Path> {
        match self {
            Self::File { record, .. } => record.as_ref().map(Record::path),
            _ => None,
        }
    }

    pub fn newest(&self) -> Result<Option<Version>> {
        match self {
            Self::File { record: Some(record), .. } => record.read(),
            _ => Ok(None),
        }
    }

    /// The version held: that in `old`, or else the target's own.
    pub fn load_old(&mut self, old: Option<&Path>) -> Result<Bytes> {
        match (self, old) {
            (Self::File { path, current, .. }, _)
                if old.is_none_or(|old| disk::same_file(old, path)) =>
            {
                *current = Stamp::of(path);
                if current.is_some() { disk::load(path) } else { Ok(Bytes::new()) }
            }
            (_, Some(old)) => disk::load(old),
            (_, None) => Ok(Bytes::new()),
        }
    }

    /// Notes that the receiver now builds on a version that was not written here.
    pub fn pass_over(&mut self, received: &Received) {
        if let Self::File { current, .. } = self {
            current.take_if(|_| received.way != Way::Unchanged);
        }
    }

    pub fn apply(&mut self, received: &Received) -> Result<()> {
        match self {
            Self::Standard => {
                let mut stdout = io::stdout().lock();
                match stdout.write_all(&received.data).and_then(|()| stdout.flush()) {
                    // Whoever read it has left, which is their right.
                    Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
                    other => other.cannot("write to", "standard output"),
                }
            }
            Self::Special(path) => {
                write_through(path, &received.data).cannot("write", path.display())
            }
            Self::File { path, record, current } => {
                let in_place = received.way == Way::Unchanged
                    && current.is_some()
                    && *current == Stamp::of(path);
                let mut replacement = Replacement::begin(path).cannot("write", path.display())?;
                if !in_place {
                    replacement.write(&received.data).cannot("write", path.display())?;
                }
                // Recording first means that a kill can leave the record ahead of the file, where the
                // same stream is accepted again, but never behind it, where an older one would be.
                record.as_ref().map_or(Ok(()), |record| advance(record, &received.version))?;
                if !in_place {
                    replacement.commit().cannot("write", path.display())?;
                }
                *current = Stamp::of(path);
                Ok(())
            }
        }
    }
}

/// To be called under the target's lock.
fn advance(record: &Record, version: &Version) -> Result<()> {
    match record.read()? {
        Some(newest) if newest == *version => Ok(()),
        Some(newest) if newest.serial > version.serial => Err(Error::failed(format!(
            "serial {} came too late: another receiver has applied serial {} meanwhile",
            version.serial.0, newest.serial.0
        ))),
        _ => record.write(version),
    }
}

fn write_through(path: &Path, data: &[u8]) -> io::Result<()> {
    OpenOptions::new().append(true).open(path)?.write_all(data)
}
