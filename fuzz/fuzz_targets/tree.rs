//! The index's parser, and the applier: one version after another, on a target beside a canary.
#![no_main]

use std::path::Path;

use shinglecast::tree::{Index, IndexWriter, Node, Time};
use shinglecast::{Bytes, fuzzing};

const NAMES: [&[u8]; 5] = [b"a", b"b", b"canary", b"outside", b"\xff"];
/// The only targets that links are made with, so that even a faulty applier stays in its folder.
const TARGETS: [&[u8]; 4] = [b"a", b"../outside", b"../outside/canary", b"../../outside"];

#[derive(arbitrary::Arbitrary, Debug)]
struct Version<'a> {
    delete: bool,
    view: bool,
    /// Each is a type, and what its name, mode, size or target and time come from.
    entries: Vec<[u8; 3]>,
    pattern: Option<&'a str>,
    /// Bytes to put in, and where.
    damage: Option<(u8, &'a [u8])>,
}

impl Version<'_> {
    /// The string, and whether the target must give the same one afterwards.
    fn string(&self) -> Option<(Bytes, bool)> {
        let patterns = Vec::from_iter(self.pattern.map(String::from));
        let (mut writer, mut contents) = (IndexWriter::new(true, &patterns).ok()?, Vec::new());
        let mut is_exact = self.delete && self.pattern.is_none() && self.damage.is_none();
        for &[kind, name, value] in &self.entries {
            let (mode, size) = (0o500 | u16::from(value) << 2, usize::from(value % 3));
            let node = match kind % 8 {
                0 | 1 => Node::File { mode, size: size as u64 },
                2 | 3 => Node::Directory { mode },
                4 => Node::Link { target: TARGETS[usize::from(value) % TARGETS.len()] },
                5 => Node::LeaveAlone,
                _ => {
                    writer.end_directory().ok()?;
                    continue;
                }
            };
            is_exact &= node != Node::LeaveAlone;
            let time = Time { seconds: (kind >> 7).into(), nanos: (name >> 7).into() };
            let taken = writer.push(NAMES[usize::from(name) % NAMES.len()], node, time).is_ok();
            if taken && matches!(node, Node::File { .. }) {
                contents.extend(vec![kind & 8; size]);
            }
        }
        let mut string = [writer.finish().ok()?.as_bytes(), &contents].concat();
        if let Some((at, bytes)) = self.damage {
            let at = usize::from(at) % string.len();
            string.splice(at..string.len().min(at + 1), bytes.iter().copied());
        }
        Some((string.into(), is_exact))
    }
}

/// Whether all of its links are known ones. Every name that the parser passed must be harmless.
fn has_tame_links(index: &Index) -> bool {
    let (mut entries, mut open) = (index.entries(), 1);
    while open > 0 {
        let Some(entry) = entries.next_entry() else {
            open -= 1;
            continue;
        };
        assert!(!matches!(entry.name, b"" | b"." | b"..") && !entry.name.contains(&b'/'));
        match entry.node {
            Node::Directory { .. } => open += 1,
            Node::Link { target } if !TARGETS.contains(&target) => return false,
            _ => {}
        }
    }
    assert_eq!(entries.content_offset(), index.string_size());
    true
}

fn run(place: &Path, versions: &[Version]) {
    let (target, outside) = (place.join("target"), place.join("outside"));
    std::fs::create_dir_all(&outside).unwrap();
    std::fs::create_dir(&target).unwrap();
    std::fs::write(outside.join("canary"), "alive").unwrap();
    let canary = || (fuzzing::tree_string(&outside), outside.metadata().unwrap().permissions());
    let alive = canary();
    for version in versions {
        let Some((string, is_exact)) = version.string() else { continue };
        if !Index::read(&string).is_ok_and(|index| has_tame_links(&index)) {
            continue;
        }
        let before = fuzzing::tree_string(&target);
        if !fuzzing::mirror(&target, &string, version.delete, version.view) {
            assert!(!is_exact || string.len() == b"tree\x01\0\0".len(), "only an empty one fails");
            assert_eq!(fuzzing::tree_string(&target), before);
        } else if is_exact {
            assert_eq!(fuzzing::tree_string(&target), string);
        }
        assert_eq!(canary(), alive);
        assert_eq!(place.read_dir().unwrap().count(), 2);
    }
}

libfuzzer_sys::fuzz_target!(|versions: Vec<Version>| {
    let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
    run(&folder.path().join("place"), &versions);
    // This unlocks read-only directories, which would outlast the folder for any user but root.
    let one_link = Bytes::from_static(b"tree\0\0\x03\x01a\x01a\0");
    fuzzing::mirror(folder.path(), &one_link, true, false);
});
