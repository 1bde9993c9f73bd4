//! One version of a tree: its string, with metadata as `docs/spec/trees.md` has it, and what a mirror
//! must then look like.
//!
//! A crash leaves the folder behind, so nothing here is of use to anybody. Every device has the major
//! number 0, which no driver has, and every set-id file is at most two bytes long.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use arbitrary::{Arbitrary, Unstructured};
use shinglecast::tree::{Node, Time};
use shinglecast::{Bytes, fuzzing};
use shinglecast_fuzz::common::forge::{record, varint};
use shinglecast_fuzz::overwrite;

use crate::listing::{ATTRIBUTE, Content, Look, SET_ID};

/// One of them is what a backup of another is called.
const NAMES: [&[u8]; 6] = [b"a", b"a.~1~", b"b", b"canary", b"outside", b"\xff"];
/// The only targets that links are made with, so that even a faulty applier stays in its folder.
pub const TARGETS: [&[u8]; 4] = [b"a", b"../outside", b"../outside/canary", b"../../outside"];

/// An entry's type, and what its name, its mode, size or target, and its metadata come from.
pub type Entry = [u8; 4];

/// A version is the one before with a few edits, so that most updates meet entries that stay.
#[derive(arbitrary::Arbitrary, Debug)]
pub struct Version<'a> {
    pub delete: bool,
    pub delete_before: bool,
    pub view: bool,
    pub skips_appends: bool,
    /// Whether the receiver applies metadata.
    pub faithful: bool,
    /// What the root's metadata comes from, if the sender sends any.
    root: Option<u8>,
    edits: [(u8, u8); 3],
    #[arbitrary(with = rarely)]
    pattern: Option<&'a str>,
    /// Bytes to put in, and where.
    #[arbitrary(with = rarely)]
    damage: Option<(u8, &'a [u8])>,
}

fn rarely<'a, T: Arbitrary<'a>>(input: &mut Unstructured<'a>) -> arbitrary::Result<Option<T>> {
    (input.arbitrary::<u8>()? % 8 == 7).then(|| input.arbitrary()).transpose()
}

/// An entry as a faithful mirror must have it.
pub struct Expected {
    pub path: PathBuf,
    pub look: Look,
    /// What all names of its file share.
    pub group: Option<[u8; 8]>,
}

pub struct Built {
    pub string: Bytes,
    pub entries: Vec<Expected>,
    /// Whether it tells all about every entry, and nothing that cannot be.
    pub is_exact: bool,
}

/// The look that the `bits` give to some `content`.
fn look(content: Content, mode: u16, time: Time, bits: u8) -> Look {
    let bits = u32::from(bits);
    let mode = match content {
        Content::Link(_) => 0o777,
        _ => u32::from(mode) | (bits << 8) & SET_ID,
    };
    let owner = (60_000 * (bits & 1), 30_000 * (bits & 2));
    Look { content, owner, mode, time, attribute: (bits & 16 != 0).then(|| vec![bits as u8 & 32]) }
}

fn extra(look: &Look, group: Option<[u8; 8]>, is_root: bool) -> Vec<u8> {
    let numbers = |kind, numbers: &[u64]| {
        record(kind, &Vec::from_iter(numbers.iter().flat_map(|&number| varint(number))))
    };
    let mut extra = numbers(1, &[look.owner.0.into(), look.owner.1.into()]);
    extra.extend(numbers(2, &[look.mode.into()]));
    if let Some(value) = &look.attribute {
        extra.extend(record(3, &[&[ATTRIBUTE.len() as u8], ATTRIBUTE.as_bytes(), value].concat()));
    }
    extra.extend(group.into_iter().flat_map(|group| record(4, &group)));
    if let Content::Special(kind, minor) = look.content {
        extra.extend(numbers(5, &[kind.into(), 0, minor]));
    }
    if is_root || matches!(look.content, Content::Special(..)) {
        extra.extend(numbers(6, &[2 * look.time.seconds as u64, look.time.nanos.into()]));
    }
    extra
}

impl Version<'_> {
    /// Whether the metadata is applied. Damage could make it name a real device, so then it never is.
    pub fn is_faithful(&self) -> bool {
        self.faithful && self.root.is_some() && self.damage.is_none()
    }

    /// Turns the `entries` of the version before into its own.
    pub fn edit(&self, entries: &mut [Entry]) {
        overwrite(entries.as_flattened_mut(), &self.edits.map(|(at, byte)| (at.into(), byte)));
    }

    pub fn build(&self, own: &[Entry], has_metadata: bool) -> Option<Built> {
        let root = self.root.filter(|_| has_metadata);
        let root =
            root.map(|bits| look(Content::Directory, 0o755, Time { seconds: 1, nanos: 0 }, bits));
        let root_extra = root.as_ref().map_or(Vec::new(), |root| extra(root, None, true));
        let patterns = Vec::from_iter(self.pattern.map(String::from));
        let mut writer = fuzzing::index_writer(&patterns, &root_extra)?;
        let (mut directory, mut contents) = (PathBuf::new(), Vec::new());
        let mut entries =
            Vec::from_iter(root.map(|look| Expected { path: PathBuf::new(), look, group: None }));
        let mut is_exact = self.pattern.is_none() && self.damage.is_none();
        for &[kind, name, value, bits] in own {
            let (mode, size) = (0o500 | u16::from(value) << 2, value % 3);
            let target = TARGETS[usize::from(value) % TARGETS.len()];
            let (node, content) = match kind % 8 {
                0 | 1 => (
                    Node::File { mode, size: size.into() },
                    Some(Content::File(vec![kind & 8; size.into()])),
                ),
                2 | 3 => (Node::Directory { mode }, Some(Content::Directory)),
                4 => (Node::Link { target }, Some(Content::Link(target.into()))),
                5 => {
                    let (kind, minor) = (value % 4, u64::from(value % 4 > 1 && value >= 128));
                    (Node::LeaveAlone, (kind > 0).then_some(Content::Special(kind, minor)))
                }
                _ => {
                    writer.end_directory().ok()?;
                    directory.pop();
                    continue;
                }
            };
            is_exact &= node != Node::LeaveAlone || content.is_some() && self.is_faithful();
            let time = Time { seconds: (kind >> 7).into(), nanos: (name >> 7).into() };
            let look = content.map(|content| look(content, mode, time, bits));
            let is_file = matches!(node, Node::File { .. });
            let group = match bits >> 6 {
                // Files that are alike are one file.
                2 if is_file => {
                    blake3::hash(format!("{look:?}").as_bytes()).as_bytes().first_chunk().copied()
                }
                // No honest sender gives one group to whatever comes.
                3 => Some([0; 8]),
                _ => None,
            };
            is_exact &= group != Some([0; 8]) || !self.is_faithful();
            let extra = look
                .as_ref()
                .filter(|_| !root_extra.is_empty())
                .map(|look| extra(look, group, false));
            // Names must rise, so it gets the first that is free from its own on.
            let (mut names, extra) =
                (NAMES.iter().skip(usize::from(name % 4)), extra.unwrap_or_default());
            if let Some(name) =
                names.find(|name| fuzzing::push_entry(&mut writer, name, node, time, &extra))
                && let Some(look) = look
            {
                let path = directory.join(OsStr::from_bytes(name));
                match &look.content {
                    Content::File(bytes) => contents.extend(bytes),
                    Content::Directory => directory = path.clone(),
                    _ => {}
                }
                entries.push(Expected { path, look, group });
            }
        }
        let mut string = [writer.finish().ok()?.as_bytes(), &contents].concat();
        if let Some((at, bytes)) = self.damage {
            let at = usize::from(at) % string.len();
            string.splice(at..string.len().min(at + 1), bytes.iter().copied());
        }
        Some(Built { string: string.into(), entries, is_exact })
    }
}
