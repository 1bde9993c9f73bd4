//! Doors into private parsers, for the targets in `fuzz/`. They exist only under `cargo fuzz`.

use bytes::Bytes;

use crate::codec::{Codec, Held, Layer, Levels, Mended};
use crate::filter::{Filter, Pieces, x86};
use crate::format::Format;
use crate::shingle::{Map, ShingleLength, Shingling, byte_shingles};
use crate::storage::{Workspace, read_all, shared};
use crate::wire::Manifest;

/// Whatever parses as a manifest must be written and read back the same.
pub fn manifest(bytes: &[u8], room: usize) {
    for format in [Format::V1, Format::V2, Format::V3] {
        if let Some((manifest, _)) = Manifest::parse(bytes, format, room)
            && manifest.too_new.is_none()
        {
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

/// A `string` must unpack to itself. With `damage` to the packed bytes, it must give nothing or as
/// many bytes as were asked for.
pub fn pack(string: Bytes, cuts: &[u8], damage: &[(u16, u8)]) {
    let (size, workspace, mut lens) = (string.len() as u64, Workspace::default(), Vec::new());
    let mut left = string.len() as u32;
    for len in cuts.iter().map(|&cut| 1 + 3 * u32::from(cut)).chain([u32::MAX]) {
        lens.extend((left > 0).then_some(len.min(left)));
        left -= len.min(left);
    }
    for codec in Levels::fitting(&lens).map(Codec::Levels).into_iter().chain([Codec::Packed]) {
        let unpack = |layers: &[Vec<u8>]| {
            let layers = Vec::from_iter(layers.iter().cloned().map(shared));
            let kinds = layers.iter().zip(codec.layers());
            let essential =
                kinds.filter(|(_, kind)| **kind != Layer::Lengths).map(|it| it.0.clone());
            let all = codec.decode(&Vec::from_iter(essential), size, &workspace).unwrap();
            let holes = std::iter::once(0..size).collect();
            let held = Held { chunks: shared(vec![0; string.len()]), lens: lens.clone(), holes };
            let mut mender = codec.mender(held, &workspace).unwrap();
            let mended = layers.iter().find_map(|layer| {
                mender.known().unwrap();
                match mender.take(layer.clone()).unwrap() {
                    Mended::NextLayer => None,
                    Mended::Done(chunks) => Some(Some(chunks)),
                    Mended::Spoilt => Some(None),
                }
            });
            [all, mended.flatten()].map(|one| one.map(|bytes| read_all(&*bytes).unwrap()))
        };
        let layers = codec.encode(shared(string.clone()), &lens, &workspace, |_| {}).unwrap();
        let mut layers =
            Vec::from_iter(layers.iter().map(|layer| read_all(&**layer).unwrap().to_vec()));
        assert!(unpack(&layers).iter().all(|one| one.as_ref() == Some(&string)));
        let mut bytes = Vec::from_iter(layers.iter_mut().flatten());
        let len = bytes.len();
        damage.iter().for_each(|&(at, byte)| *bytes[usize::from(at) % len] = byte);
        assert!(unpack(&layers).iter().flatten().all(|bytes| bytes.len() == string.len()));
    }
}

/// Any `file` must come back from its pieces. With `damage`, those must give nothing or as many bytes.
pub fn pieces(file: Bytes, archives: bool, damage: &[(u16, u8)]) {
    let (filter, workspace) =
        (Filter::Pieces(Pieces { archives, programs: !archives }), Workspace::default());
    let string = filter.apply(shared(file.clone()), u64::MAX, &workspace).unwrap().output;
    let undo = |string| filter.undo(string, file.len() as u64, &workspace).unwrap();
    assert_eq!(read_all(&*undo(string.clone()).unwrap().output).unwrap(), file);
    let mut string = read_all(&*string).unwrap().to_vec();
    let len = string.len();
    damage.iter().filter(|_| len > 0).for_each(|&(at, byte)| string[usize::from(at) % len] = byte);
    for string in [shared(string), shared(file.clone())] {
        assert!(undo(string).is_none_or(|it| read_all(&*it.output).unwrap().len() == file.len()));
    }
}

/// Whatever parses as a catalog must be written back the same.
pub fn catalog(string: Bytes) {
    if let Ok(catalog) = crate::tree::catalog::Catalog::read(&string) {
        catalog.visit_recent(|file| assert!(file.size() > 0));
        assert_eq!(read_all(&*std::sync::Arc::new(catalog).string()).unwrap(), string);
    }
}

/// Splitting and joining must undo each other, whichever comes first.
pub fn operands(bytes: Bytes) {
    let (workspace, ways) = (Workspace::default(), [x86::split, x86::join]);
    for first in 0..2 {
        let there = ways[first](&bytes, &workspace).unwrap();
        assert_eq!(read_all(&ways[1 - first](&there, &workspace).unwrap()).unwrap(), bytes);
    }
}

/// A text's own merge indices must give it back. Any others, on its shingles and those of `stray`,
/// must give an error or some order of just those shingles.
pub fn walk(text: &[u8], stray: Option<&[u8]>, length: ShingleLength, indices: &[u8]) {
    let (shingling, shingles) = (Shingling::Bytes(length), byte_shingles(text, length));
    let mut sorted = shingles.clone();
    sorted.sort_unstable();
    let own = shingling.merge_indices(&shingles);
    assert_eq!(shingling.graph(sorted.clone()).walk(&own).as_ref(), Ok(&shingles));

    if let Some(stray) = stray {
        sorted.extend(byte_shingles(stray, length).into_iter().skip(1).take(stray.len() / 2));
        sorted.sort_unstable();
    }
    let guessed = shingling.guess_indices(&shingling.graph(sorted.clone()), &shingles);
    for indices in guessed.as_deref().into_iter().chain([indices]) {
        if let Ok(mut walk) = shingling.graph(sorted.clone()).walk(indices) {
            walk.sort_unstable();
            assert_eq!(walk, sorted);
        }
    }
}

/// Makes `target` the mirror of a tree's `string`. Returns whether the string was taken.
#[cfg(feature = "station")]
pub fn mirror(target: &std::path::Path, string: &crate::Bytes, delete: bool, view: bool) -> bool {
    use crate::mirror::{ApplyOptions, stage};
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
    use crate::mirror::{ScanOptions, scan};
    let scan = scan(root, &ScanOptions { times: true, ..ScanOptions::default() });
    crate::storage::read_all(&scan.expect("the root is there")).expect("nothing changes it")
}
