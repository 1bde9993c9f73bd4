//! `--watch`: prepares each new version of the file, once it has stopped changing.
//!
//! It polls, which works on every file system and follows a path through renames.

use std::sync::mpsc::SyncSender;
use std::thread;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::Recipe;
use super::serial::Serials;
use crate::disk::{self, Stamp};
use crate::identity::Digest;
use crate::report::units::Size;
use crate::report::{Error, Result};
use crate::sender::Sender;

const POLL: Duration = Duration::from_millis(100);
/// A writer that keeps the file open has probably only paused, so it gets this many times as long.
const OPEN_WRITER_FACTOR: u32 = 30;

pub struct Watcher {
    recipe: Recipe,
    serials: Serials,
    /// The state of the file when it was last read, or found unreadable.
    seen: Option<Stamp>,
    on_air: Option<Digest>,
}

impl Watcher {
    pub fn new(recipe: Recipe) -> Result<Self> {
        let file = &recipe.job.file;
        match std::fs::metadata(file) {
            Ok(metadata) if !metadata.is_file() => {
                return Err(Error::failed(format!(
                    "cannot watch {}: not a regular file",
                    file.display()
                )));
            }
            _ => {}
        }
        let serials = Serials::new(file, recipe.job.serial)?;
        Ok(Self { recipe, serials, seen: None, on_air: None })
    }

    pub fn first(&mut self) -> Result<Sender> {
        let (path, settle) = (&self.recipe.job.file, self.recipe.job.settle);
        match Stamp::of(path) {
            None => drop(disk::load(path)?),
            Some(stamp) if stamp.age() < settle || stamp.has_writer() => {
                self.recipe
                    .observer
                    .note(format_args!("waiting for {} to stop changing", path.display()));
            }
            Some(_) => {}
        }
        let file = self.settled()?;
        self.prepare(Digest::of(&file), file)
    }

    /// Hands over each later version. The one on the air stays there through any trouble.
    pub fn feed(mut self, versions: &SyncSender<Sender>) {
        loop {
            while Stamp::of(&self.recipe.job.file) == self.seen {
                thread::sleep(POLL);
            }
            let next = self.settled().and_then(|file| match Digest::of(&file) {
                digest if Some(digest) == self.on_air => Ok(None),
                digest => self.prepare(digest, file).map(Some),
            });
            match next.map(|sender| sender.is_none_or(|sender| versions.send(sender).is_ok())) {
                Ok(false) => return,
                Ok(true) => {}
                Err(failure) => self
                    .recipe
                    .observer
                    .note(format_args!("{failure}; still sending the version before")),
            }
        }
    }

    /// The content, read after a time without changes, and with none during the reading.
    fn settled(&mut self) -> Result<Bytes> {
        let (path, settle) = (&self.recipe.job.file, self.recipe.job.settle);
        loop {
            let (stamp, since) = (Stamp::of(path), Instant::now());
            // At the start, a file that has lain still need not be waited for.
            let head_start =
                stamp.filter(|_| self.on_air.is_none()).map_or(Duration::ZERO, Stamp::age);
            let unsettled = || match head_start + since.elapsed() {
                still if still < settle => true,
                still => {
                    still < settle.saturating_mul(OPEN_WRITER_FACTOR)
                        && stamp.is_some_and(Stamp::has_writer)
                }
            };
            while Stamp::of(path) == stamp && unsettled() {
                thread::sleep(POLL);
            }
            if Stamp::of(path) != stamp {
                continue;
            }
            let file = disk::load(path);
            if Stamp::of(path) == stamp {
                self.seen = stamp;
                return file;
            }
        }
    }

    fn prepare(&mut self, digest: Digest, file: Bytes) -> Result<Sender> {
        let (size, serial) =
            (Size(file.len() as u64), self.serials.assign(digest, &self.recipe.observer.notes())?);
        let sender = self.recipe.prepare(file, serial)?;
        self.on_air = Some(digest);
        self.recipe.observer.note(format_args!(
            "sending {} ({size}) as serial {}",
            self.recipe.job.file.display(),
            serial.0
        ));
        Ok(sender)
    }
}
