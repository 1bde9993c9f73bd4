//! One version after another, on a target beside a canary. Metadata is applied only by root.

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use shinglecast::fuzzing::{self, Mirroring};
use shinglecast::tree::{Index, Node};

use crate::listing::{Content, Listing, Look, SET_ID, list};
use crate::version::{Entry, Expected, TARGETS, Version};

/// Where the backup directory lies.
#[derive(arbitrary::Arbitrary, Clone, Copy, Debug)]
pub enum Backups {
    Nowhere,
    Beside,
    Inside,
}

pub fn is_root() -> bool {
    rustix::process::geteuid().is_root()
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

/// Each entry must look as expected, and share its inode with just the others of its group.
fn check_metadata(after: &Listing, expected: &[Expected], has_warned: bool) {
    assert_eq!(after.len(), expected.len());
    for Expected { path, look, group } in expected {
        let (found, inode) = &after[path];
        // Not every file system has attributes, and not every root may give away a file.
        assert!(found == look || has_warned, "{path:?} is {found:?}, and not {look:?}");
        for other in expected.iter().filter(|other| other.path != *path) {
            let is_linked = group.is_some() && other.group == *group;
            assert_eq!(after[&other.path].1 == *inode, is_linked, "{path:?} and {:?}", other.path);
        }
    }
}

/// Without `faithful`, no special file or set-id file may appear.
fn check_nothing_is_granted(before: &Listing, after: &Listing) {
    for (path, (look, inode)) in after {
        let is_granted = match look.content {
            Content::File(_) => look.mode & SET_ID != 0,
            Content::Special(..) => true,
            _ => false,
        };
        let was_there = |(old, old_inode): &(Look, u64)| {
            old_inode == inode && old.content == look.content && look.mode & !old.mode & SET_ID == 0
        };
        assert!(!is_granted || before.get(path).is_some_and(was_there), "{path:?} is {look:?}");
    }
}

/// A path without the numbers that earlier backups get, and what lies there.
fn unnumbered<'a>(path: &'a Path, look: &'a Look) -> (Vec<&'a [u8]>, &'a Content) {
    let stem =
        |name: &'a [u8]| &name[..name.windows(2).position(|it| it == b".~").unwrap_or(name.len())];
    (path.iter().map(|name| stem(name.as_bytes())).collect(), &look.content)
}

/// The backups must still have all that they had, and besides that all that the target has lost.
fn check_backups([before, after]: [&Listing; 2], kept: [&Listing; 2], skips_appends: bool) {
    let is_lost = |(path, (old, _)): &(&std::path::PathBuf, &(Look, u64))| match (
        &old.content,
        after.get(*path).map(|(new, _)| &new.content),
    ) {
        (Content::File(old), Some(Content::File(new))) if skips_appends => !new.starts_with(old),
        (old, new) => Some(old) != new,
    };
    let mut unclaimed =
        Vec::from_iter(kept[1].iter().map(|(path, (look, _))| unnumbered(path, look)));
    for (path, (look, _)) in kept[0].iter().chain(before.iter().filter(is_lost)) {
        let place = unclaimed.iter().position(|kept| *kept == unnumbered(path, look));
        let place = place.unwrap_or_else(|| panic!("{path:?} is lost, and was {look:?}"));
        // One directory holds the backups of all that had its name.
        if look.content != Content::Directory {
            unclaimed.swap_remove(place);
        }
    }
}

pub fn run(place: &Path, backups: Backups, mut entries: Vec<Entry>, versions: &[Version]) {
    let (target, outside) = (place.join("target"), place.join("outside"));
    let backup_dir = match backups {
        Backups::Nowhere => None,
        Backups::Beside => Some(place.join("kept")),
        Backups::Inside => Some(target.join("kept")),
    };
    [&target, &outside]
        .into_iter()
        .chain(&backup_dir)
        .for_each(|it| fs::create_dir_all(it).unwrap());
    fs::write(outside.join("canary"), "alive").unwrap();
    let surroundings = || (list(&outside, None), place.read_dir().unwrap().count());
    let listings = || {
        let kept = backup_dir.as_deref().map(|path| list(path, None));
        (list(&target, backup_dir.as_deref()), kept.unwrap_or_default())
    };
    let (untouched, (mut before, mut kept_before)) = (surroundings(), listings());
    for version in versions.iter().take(6).filter(|version| is_root() || !version.is_faithful()) {
        version.edit(&mut entries);
        let [Some(built), Some(plain)] = [true, false].map(|it| version.build(&entries, it)) else {
            continue;
        };
        if !Index::read(&built.string).is_ok_and(|index| has_tame_links(&index)) {
            continue;
        }
        let how = Mirroring {
            delete: version.delete,
            delete_before: version.delete && version.delete_before,
            faithful: version.is_faithful(),
            backup_dir: backup_dir.clone(),
            skips_appends: version.skips_appends,
            view: version.view && !version.delete_before,
        };
        let warnings = fuzzing::mirror(&target, &built.string, &how);
        let (is_exact, (after, kept)) = (built.is_exact && how.delete, listings());
        match warnings {
            None => {
                let is_special = |it: &Expected| matches!(it.look.content, Content::Special(..));
                assert!(
                    !is_exact || plain.entries.iter().all(is_special),
                    "only an empty one fails"
                );
                // The root comes first, and its time may have moved.
                assert!(
                    after.iter().skip(1).eq(before.iter().skip(1)),
                    "a refusal changed the target"
                );
            }
            Some(warnings) if is_exact => {
                assert_eq!(fuzzing::tree_string(&target, backup_dir.clone()), plain.string);
                if how.faithful {
                    check_metadata(&after, &built.entries, !warnings.is_empty());
                }
            }
            Some(_) => {}
        }
        if !how.faithful {
            check_nothing_is_granted(&before, &after);
        }
        if backup_dir.is_some() {
            check_backups([&before, &after], [&kept_before, &kept], how.skips_appends);
        }
        assert_eq!(surroundings(), untouched);
        (before, kept_before) = (after, kept);
    }
}
