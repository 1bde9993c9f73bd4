//! Directories on disk: the index's parser, the applier with metadata and backups, and the digest cache.
#![no_main]

mod cache;
mod listing;
mod mirror;
mod version;

use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;

use shinglecast::Bytes;
use shinglecast::fuzzing::{self, Mirroring};
use tempfile::TempDir;

use version::{Entry, Version};

#[derive(arbitrary::Arbitrary, Debug)]
enum Input<'a> {
    Mirror { backups: mirror::Backups, count: u8, entries: [Entry; 10], versions: Vec<Version<'a>> },
    Cache(cache::Damage<'a>),
}

/// A temporary folder that no other user can enter, in memory where that is possible.
fn folder() -> TempDir {
    let mut builder = tempfile::Builder::new();
    builder.prefix("shinglecast-fuzz-").permissions(Permissions::from_mode(0o700));
    builder.tempdir_in("/dev/shm").or_else(|_| builder.tempdir()).unwrap()
}

libfuzzer_sys::fuzz_target!(|input: Input| {
    let folder = folder();
    match input {
        Input::Cache(damage) => cache::run(&folder.path().join("cache"), &damage),
        Input::Mirror { backups, count, entries, versions } => {
            let place = folder.path().join("place");
            let entries = entries[..=usize::from(count) % entries.len()].to_vec();
            mirror::run(&place, backups, entries, &versions);
            if !mirror::is_root() {
                // This unlocks read-only directories, which would otherwise outlast the folder.
                let one_link = Bytes::from_static(b"tree\0\0\x03\x01a\x01a\0");
                fuzzing::mirror(
                    &place,
                    &one_link,
                    &Mirroring { delete: true, ..Default::default() },
                );
            }
        }
    }
});
