//! The parsers of the manifest, the map, the catalog and metadata, the merge indices and the walk.
#![no_main]

use shinglecast::tree::{IndexWriter, Node, Time};
use shinglecast::{Digest, ShingleLength, fuzzing};
use shinglecast_fuzz::overwrite;

#[derive(arbitrary::Arbitrary, Debug)]
enum Input<'a> {
    Manifest { room: u16, bytes: &'a [u8] },
    Map { distinct: u16, size: u16, records: &'a [u8] },
    Catalog { start: bool, bytes: &'a [u8] },
    Listing { has_base: bool, files: Vec<File>, damage: Vec<(u16, u8)> },
    Metadata(&'a [u8]),
    Walk { length: u8, text: &'a [u8], stray: Option<&'a [u8]>, indices: &'a [u8] },
}

#[derive(arbitrary::Arbitrary, Debug)]
struct File {
    /// Whether it and all later files lie one directory deeper.
    descends: bool,
    size: u8,
    is_recent: bool,
}

/// A catalog as `docs/spec/trees.md` has it must give each recent content once, in order.
fn listing(has_base: bool, files: &[File], damage: &[(u16, u8)]) {
    let (mut writer, time) = (IndexWriter::new(false, &[]).unwrap(), Time { seconds: 0, nanos: 0 });
    let (mut tail, mut recent) = (vec![u8::from(!has_base)], Vec::new());
    for (name, file) in (b'a'..=b'z').zip(files) {
        if file.descends {
            writer.push(&[name], Node::Directory { mode: 0o755 }, time).unwrap();
        }
        writer.push(&[name], Node::File { mode: 0o644, size: file.size.into() }, time).unwrap();
        if file.size > 0 {
            let digest = Digest::of(&[file.size]);
            tail.extend(digest.as_bytes().iter().chain(&[file.is_recent.into()]));
            recent.extend((file.is_recent && !recent.contains(&digest)).then_some(digest));
        }
    }
    let mut string = [writer.finish().unwrap().as_bytes(), &tail].concat();
    assert_eq!(fuzzing::catalog(string.clone().into()), Some(recent));
    overwrite(&mut string, damage);
    fuzzing::catalog(string.into());
}

libfuzzer_sys::fuzz_target!(|input: Input| match input {
    Input::Manifest { room, bytes } => fuzzing::manifest(bytes, room.into()),
    Input::Map { distinct, size, records } => fuzzing::map(records, distinct.into(), size.into()),
    Input::Catalog { start, bytes } => {
        fuzzing::catalog([if start { &b"tree\0\0"[..] } else { b"" }, bytes].concat().into());
    }
    Input::Listing { has_base, files, damage } => listing(has_base, &files, &damage),
    Input::Metadata(extra) => fuzzing::metadata(extra),
    Input::Walk { length, text, stray, indices } => {
        fuzzing::walk(
            text,
            stray,
            ShingleLength::new(2 + usize::from(length % 14)).unwrap(),
            indices,
        );
    }
});
