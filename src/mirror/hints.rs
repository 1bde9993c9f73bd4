//! Says whether a directory may have changed, without a scan. It is only a hint: a write through a
//! mapping or through a hard link elsewhere goes unnoticed.

use std::io;
use std::os::fd::BorrowedFd;
use std::path::Path;
use std::sync::OnceLock;

use crate::report::cause;

/// Watches every directory that a scan enters.
#[derive(Debug)]
pub struct Hints {
    watcher: io::Result<system::Watcher>,
    /// Why some changes would go unnoticed, once that is so.
    gap: OnceLock<String>,
}

impl Hints {
    pub fn new() -> Self {
        Self { watcher: system::Watcher::new(), gap: OnceLock::new() }
    }

    /// Watches the open `directory`, which is at `path`. Do so before listing it.
    pub(super) fn watch(&self, directory: BorrowedFd, path: &Path) {
        let gap = match &self.watcher {
            _ if self.gap().is_some() => return,
            Ok(watcher) => watcher.add(directory, path).err().map(|error| cause(&error)),
            Err(error) => Some(cause(error)),
        };
        gap.into_iter().for_each(|gap| drop(self.gap.set(gap)));
    }

    pub fn gap(&self) -> Option<&str> {
        self.gap.get().map(String::as_str)
    }

    /// Whether anything may have changed since the last call, other than entries that `is_own` names.
    pub fn take_news(&self, is_own: impl Fn(&[u8]) -> bool) -> bool {
        self.watcher.as_ref().map_or(true, |watcher| watcher.drain(is_own)) || self.gap().is_some()
    }
}

#[cfg(target_os = "linux")]
mod system {
    use std::mem::MaybeUninit;
    use std::os::fd::OwnedFd;

    use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
    use rustix::io::Errno;

    use super::*;
    use crate::disk::filesystem;

    #[derive(Debug)]
    pub struct Watcher(OwnedFd);

    impl Watcher {
        pub fn new() -> io::Result<Self> {
            Ok(Self(inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?))
        }

        pub fn add(&self, directory: BorrowedFd, path: &Path) -> io::Result<()> {
            if filesystem::changes_elsewhere(directory) {
                return Err(io::Error::other(
                    "its file system can change without this host's knowledge",
                ));
            }
            let unwanted = WatchFlags::ACCESS | WatchFlags::OPEN | WatchFlags::CLOSE;
            match inotify::add_watch(&self.0, path, WatchFlags::ALL_EVENTS - unwanted) {
                Err(Errno::NOSPC) => {
                    Err(io::Error::other("fs.inotify.max_user_watches is too low"))
                }
                other => Ok(other.map(drop)?),
            }
        }

        pub fn drain(&self, is_own: impl Fn(&[u8]) -> bool) -> bool {
            /// Twice what the kernel queues by default. A busy directory must not keep us here.
            const MOST_EVENTS: usize = 1 << 15;
            let (mut buffer, mut has_news) = ([MaybeUninit::uninit(); 8192], false);
            let mut events = inotify::Reader::new(&self.0, &mut buffer);
            for _ in 0..MOST_EVENTS {
                match events.next() {
                    Ok(event) => {
                        has_news |= event.file_name().is_none_or(|name| !is_own(name.to_bytes()))
                    }
                    Err(error) => return has_news || error != Errno::AGAIN,
                }
            }
            true
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use super::*;

    #[derive(Debug)]
    pub enum Watcher {}

    impl Watcher {
        pub fn new() -> io::Result<Self> {
            Err(io::Error::other("this system does not tell of changes"))
        }

        pub fn add(&self, _: BorrowedFd, _: &Path) -> io::Result<()> {
            match *self {}
        }

        pub fn drain(&self, _: impl Fn(&[u8]) -> bool) -> bool {
            match *self {}
        }
    }
}
