//! The table that leads from a place in a scanned string to a file, in about 40 bytes and a name each.

use std::ffi::OsStr;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::time::Duration;

use super::status::Status;

/// A file with fewer bytes of holes is read whole, which is cheaper than asking where they are.
const WORTH_SKIPPING: u64 = 1 << 20;

/// Where the files with any content are, in the order of the string.
#[derive(Default)]
pub(super) struct Files {
    names: Vec<u8>,
    pub folders: Vec<Place>,
    /// The fingerprints of the root and then of the folders, from before each was listed.
    pub listings: Vec<u64>,
    pub files: Vec<Content>,
    /// The numbers of the files that have holes.
    pub sparse: Vec<usize>,
    pub newest_change: Duration,
}

pub(super) struct Place {
    pub folder: Option<u32>,
    name: Range<u32>,
}

pub(super) struct Content {
    pub place: Place,
    /// Counted from the end of the index.
    pub end: u64,
    pub fingerprint: u64,
    pub inode: u64,
}

impl Files {
    pub fn new(root: &Status) -> Self {
        Self { listings: vec![root.fingerprint()], ..Self::default() }
    }

    pub fn notice(&mut self, status: &Status) {
        let changed = Duration::new(status.changed.seconds.max(0) as u64, status.changed.nanos);
        self.newest_change = self.newest_change.max(changed);
    }

    pub fn add_folder(&mut self, folder: Option<u32>, name: &[u8], status: &Status) -> u32 {
        self.listings.push(status.fingerprint());
        let place = self.place(folder, name);
        self.folders.push(place);
        self.folders.len() as u32 - 1
    }

    pub fn add_file(&mut self, folder: Option<u32>, name: &[u8], status: &Status) {
        if status.size.saturating_sub(status.allocated) >= WORTH_SKIPPING {
            self.sparse.push(self.files.len());
        }
        if status.size > 0 {
            let (place, end) =
                (self.place(folder, name), self.start(self.files.len()) + status.size);
            self.files.push(Content {
                place,
                end,
                fingerprint: status.fingerprint(),
                inode: status.inode.1,
            });
        }
    }

    /// The index holds these names too, so its limit keeps them within 32 bits.
    fn place(&mut self, folder: Option<u32>, name: &[u8]) -> Place {
        let start = self.names.len() as u32;
        self.names.extend_from_slice(name);
        Place { folder, name: start..self.names.len() as u32 }
    }

    pub fn name(&self, place: &Place) -> &[u8] {
        &self.names[place.name.start as usize..place.name.end as usize]
    }

    pub fn start(&self, number: usize) -> u64 {
        self.files[..number].last().map_or(0, |before| before.end)
    }

    /// The folders from the root down to this one.
    pub fn way_to(&self, folder: Option<u32>) -> Vec<u32> {
        let parent = |&folder: &u32| self.folders[folder as usize].folder;
        let mut way: Vec<u32> = std::iter::successors(folder, parent).collect();
        way.reverse();
        way
    }

    pub fn path(&self, number: usize) -> PathBuf {
        let folders = self
            .way_to(self.files[number].place.folder)
            .into_iter()
            .map(|folder| &self.folders[folder as usize]);
        let places = folders.chain([&self.files[number].place]);
        places.map(|place| OsStr::from_bytes(self.name(place))).collect()
    }
}
