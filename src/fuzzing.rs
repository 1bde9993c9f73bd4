//! Doors into private parsers, for the targets in `fuzz/`. They exist only under `cargo fuzz`.

use crate::format::Format;
use crate::shingle::{Map, ShingleLength, Shingling, byte_shingles};
use crate::wire::Manifest;

/// Whatever parses as a manifest must be written and read back the same.
pub fn manifest(bytes: &[u8], room: usize) {
    for format in [Format::V1, Format::V2] {
        if let Some((manifest, _)) = Manifest::parse(bytes, format, room) {
            let again = Manifest::parse(&manifest.to_bytes(|_| None), format, room);
            assert_eq!(again.map(|(again, _)| again), Some(manifest));
        }
    }
}

/// Whatever parses as a map must make a file of that size from within the distinct string.
pub fn map(records: &[u8], distinct: u64, size: u64) {
    if let Some(file) = Map::parse(records, distinct, size) {
        assert_eq!(file.through(&crate::storage::Splice::whole(distinct)).size(), size);
    }
}

/// A text's own merge indices must give it back. Any others, on its shingles and those of `stray`,
/// must give an error or some order of just those shingles.
pub fn walk(text: &[u8], stray: Option<&[u8]>, length: ShingleLength, indices: &[u8]) {
    let (shingling, shingles) = (Shingling::Bytes(length), byte_shingles(text, length));
    let mut sorted = shingles.clone();
    sorted.sort_unstable();
    assert_eq!(shingling.walk(sorted.clone(), &shingling.merge_indices(&shingles)), Ok(shingles));

    if let Some(stray) = stray {
        sorted.extend(byte_shingles(stray, length).into_iter().skip(1).take(stray.len() / 2));
        sorted.sort_unstable();
    }
    if let Ok(mut walk) = shingling.walk(sorted.clone(), indices) {
        walk.sort_unstable();
        assert_eq!(walk, sorted);
    }
}

/// Makes `target` the mirror of a tree's `string`. Returns whether the string was taken.
#[cfg(feature = "station")]
pub fn mirror(target: &std::path::Path, string: &crate::Bytes, delete: bool, view: bool) -> bool {
    use crate::disk::tree::{ApplyOptions, stage};
    let options = ApplyOptions { delete, ..ApplyOptions::default() };
    let Ok(staged) = stage(target, string, &options, None) else { return false };
    if view {
        staged.view().expect("what is staged can be shown");
    }
    staged.commit(&[]).expect("what is staged can be committed");
    true
}

/// The string of a directory, with times.
#[cfg(feature = "station")]
pub fn tree_string(root: &std::path::Path) -> crate::Bytes {
    use crate::disk::tree::{ScanOptions, scan};
    let scan = scan(root, &ScanOptions { times: true, ..ScanOptions::default() });
    crate::storage::read_all(&scan.expect("the root is there")).expect("nothing changes it")
}
