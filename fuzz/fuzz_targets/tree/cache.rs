//! A cache that is cut or damaged must give right digests at once. One that lies under good checksums
//! must give them after a sweep. Either must then be as useful as an honest one.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use shinglecast::{Digest, fuzzing};
use shinglecast_fuzz::overwrite;

const MAGIC: &[u8] = b"shinglecast cache 1\n";
const ENTRY: usize = 44;
const CHECKSUM: usize = 32;

/// The cache ignores files that have only just changed, so it is given some that never change.
const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/streams");
const FILES: [&str; 4] = ["empty.cast", "katana.cast", "keyed.cast", "tiny.cast"];

#[derive(arbitrary::Arbitrary, Debug)]
pub struct Damage<'a> {
    changes: Vec<(u16, u8)>,
    cut: Option<u16>,
    /// Whether the changed batches get good checksums, and `end` becomes such a batch too.
    is_forged: bool,
    /// How often the entries of that batch are repeated, which can make the cache bloated.
    repeats: u8,
    end: &'a [u8],
}

struct Honest {
    digests: Vec<Digest>,
    /// A cache that was written in two batches.
    bytes: Vec<u8>,
    /// The files that even it does not know, on a file system whose times cannot be trusted.
    misses: usize,
}

/// What `cache` says of the first `count` of the files.
fn digests(cache: &Path, count: usize, sweeps: bool) -> (usize, Vec<Digest>) {
    let spared = FILES[..count].iter().map(|name| format!("!{name}"));
    let patterns = Vec::from_iter(["*".to_owned()].into_iter().chain(spared));
    fuzzing::digests(ROOT.as_ref(), &patterns, cache, sweeps)
}

static HONEST: LazyLock<Honest> = LazyLock::new(|| {
    let folder = super::folder();
    let cache = folder.path().join("cache");
    let [.., misses] = [1, FILES.len(), FILES.len()].map(|count| digests(&cache, count, false).0);
    let digest = |name| Digest::of(&fs::read(PathBuf::from(ROOT).join(name)).unwrap());
    Honest { digests: FILES.map(digest).into(), bytes: fs::read(cache).unwrap_or_default(), misses }
});

/// Gives each batch that is all there the checksum of what it now holds.
fn reseal(bytes: &mut [u8]) -> Option<()> {
    let mut rest = bytes.get_mut(MAGIC.len()..)?;
    loop {
        let count = u32::from_le_bytes(*rest.first_chunk()?) as usize;
        let batch = rest.split_off_mut(..4 + count * ENTRY)?;
        rest.split_off_mut(..CHECKSUM)?.copy_from_slice(blake3::hash(batch).as_bytes());
    }
}

pub fn run(cache: &Path, damage: &Damage) {
    let mut bytes = HONEST.bytes.clone();
    overwrite(&mut bytes, &damage.changes);
    bytes.truncate(damage.cut.map_or(usize::MAX, |cut| usize::from(cut) % (bytes.len() + 1)));
    if damage.is_forged {
        let entries = damage.end.as_chunks::<ENTRY>().0.repeat(damage.repeats.into());
        let count = (entries.len() as u32).to_le_bytes();
        bytes.extend([&count, entries.as_flattened(), &[0; CHECKSUM]].concat());
        reseal(&mut bytes);
    } else {
        bytes.extend(damage.end);
    }
    fs::write(cache, bytes).unwrap();
    assert_eq!(digests(cache, FILES.len(), damage.is_forged).1, HONEST.digests);
    assert_eq!(digests(cache, FILES.len(), false), (HONEST.misses, HONEST.digests.clone()));
}
