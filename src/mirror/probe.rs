//! Finds out what the target's file system makes of a mode and a time, by trying them.
//!
//! So no table of file systems is needed for FAT's two seconds, or for the years that each can hold.

use std::fs::File;
use std::os::fd::AsFd;

use super::cursor::Root;
use super::error::Result;
use super::status::{Attributes, Status};

pub(super) struct Probe {
    file: File,
    directory: Root,
}

impl Probe {
    pub fn new(area: &Root) -> Result<Self> {
        area.cursor().create_directory(b"probes")?;
        Ok(Self { file: area.cursor().create(b"probe")?, directory: area.child(b"probes")? })
    }

    /// The attributes that an entry lacks, although its file system could hold them.
    pub fn lacking(&self, wanted: Attributes, status: &Status) -> Attributes {
        let lacking = wanted.lacking_in(status);
        if lacking.is_empty() {
            return lacking;
        }
        let probe = if status.is_directory() { self.directory.as_fd() } else { self.file.as_fd() };
        match lacking.give(probe).and_then(|taken| Ok((taken, Status::of(probe)?))) {
            // The probe says nothing about another file system that is mounted in the target.
            Ok((taken, stored)) if stored.inode.0 == status.inode.0 => {
                let differs = stored.attributes().lacking_in(status);
                Attributes {
                    mode: differs.mode.and(taken.mode),
                    time: differs.time.and(taken.time),
                }
            }
            _ => lacking,
        }
    }
}
