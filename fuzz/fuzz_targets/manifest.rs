//! The parsers of the manifest, the map and the catalog, the merge indices and the walk.
#![no_main]

use shinglecast::{ShingleLength, fuzzing};

#[derive(arbitrary::Arbitrary, Debug)]
enum Input<'a> {
    Manifest { room: u16, bytes: &'a [u8] },
    Map { distinct: u16, size: u16, records: &'a [u8] },
    Catalog { start: bool, bytes: &'a [u8] },
    Walk { length: u8, text: &'a [u8], stray: Option<&'a [u8]>, indices: &'a [u8] },
}

libfuzzer_sys::fuzz_target!(|input: Input| match input {
    Input::Manifest { room, bytes } => fuzzing::manifest(bytes, room.into()),
    Input::Map { distinct, size, records } => fuzzing::map(records, distinct.into(), size.into()),
    Input::Catalog { start, bytes } => {
        fuzzing::catalog([if start { &b"tree\0\0"[..] } else { b"" }, bytes].concat().into())
    }
    Input::Walk { length, text, stray, indices } => {
        fuzzing::walk(
            text,
            stray,
            ShingleLength::new(2 + usize::from(length % 14)).unwrap(),
            indices,
        );
    }
});
