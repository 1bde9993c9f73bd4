//! Doors into private parsers, for the targets in `fuzz/`. They exist only under `cargo fuzz`.

use crate::shingle::Shingling;
use crate::wire::Manifest;
use crate::{Digest, ShingleLength};

/// Whatever parses as a manifest must be written and read back the same.
pub fn manifest(bytes: &[u8], room: usize) {
    if let Some((manifest, _)) = Manifest::parse(bytes, room) {
        let again = Manifest::parse(&manifest.to_bytes(|_| None), room);
        assert_eq!(again.map(|(again, _)| again), Some(manifest));
    }
}

/// A text's own merge indices must give it back. Any others, on its shingles and those of `stray`,
/// must give an error or some order of just those shingles.
pub fn walk(text: &[u8], stray: Option<&[u8]>, length: ShingleLength, indices: &[u8]) {
    let (shingling, key) = (Shingling::Bytes(length), Digest::of(text));
    let shingles = shingling.shingles(text, &key);
    let mut sorted = shingles.clone();
    sorted.sort_unstable();
    assert_eq!(shingling.walk(sorted.clone(), &shingling.merge_indices(&shingles)), Ok(shingles));

    if let Some(stray) = stray {
        sorted.extend(shingling.shingles(stray, &key).into_iter().skip(1).take(stray.len() / 2));
        sorted.sort_unstable();
    }
    if let Ok(mut walk) = shingling.walk(sorted.clone(), indices) {
        walk.sort_unstable();
        assert_eq!(walk, sorted);
    }
}
