//! What a directory holds, read without any of shinglecast's code.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::FileType;
use shinglecast::tree::Time;

pub const SET_ID: u32 = 0o6000;
pub const ATTRIBUTE: &str = "trusted.fuzz";

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Content {
    File(Vec<u8>),
    Directory,
    Link(Vec<u8>),
    /// Its type as the index has it, and its device's number.
    Special(u8, u64),
}

/// All that a faithful mirror gives an entry, but for its hard links.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Look {
    pub content: Content,
    pub owner: (u32, u32),
    pub mode: u32,
    pub time: Time,
    pub attribute: Option<Vec<u8>>,
}

/// The look and the inode of each entry, by its path. The root's path is empty.
pub type Listing = BTreeMap<PathBuf, (Look, u64)>;

/// It is empty if there is no `root`.
pub fn list(root: &Path, left_out: Option<&Path>) -> Listing {
    let (mut listing, mut waiting) =
        (Listing::new(), Vec::from_iter(root.exists().then(|| root.to_owned())));
    while let Some(path) = waiting.pop() {
        let status = path.symlink_metadata().unwrap();
        let content = match FileType::from_raw_mode(status.mode()) {
            FileType::RegularFile => Content::File(fs::read(&path).unwrap()),
            FileType::Symlink => {
                Content::Link(path.read_link().unwrap().into_os_string().into_vec())
            }
            FileType::Directory => {
                let inner = path.read_dir().unwrap().map(|entry| entry.unwrap().path());
                waiting.extend(inner.filter(|path| Some(&**path) != left_out));
                Content::Directory
            }
            FileType::Fifo => Content::Special(1, 0),
            FileType::CharacterDevice => Content::Special(2, status.rdev()),
            FileType::BlockDevice => Content::Special(3, status.rdev()),
            other => panic!("{path:?} is a {other:?}"),
        };
        let mut value = [0; 8];
        let attribute = rustix::fs::lgetxattr(&path, ATTRIBUTE, &mut value[..]).ok();
        let look = Look {
            content,
            owner: (status.uid(), status.gid()),
            mode: status.mode() & 0o7777,
            time: Time { seconds: status.mtime(), nanos: status.mtime_nsec() as u32 },
            attribute: attribute.map(|len| value[..len].to_vec()),
        };
        listing.insert(path.strip_prefix(root).unwrap().into(), (look, status.ino()));
    }
    listing
}
