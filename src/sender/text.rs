//! A file as the shingle path sees it: its shingles, and the content that goes with them.

use std::io;
use std::sync::Arc;

use super::{SendError, SendOptions, mix};
use crate::format::Format;
use crate::limits::{self, MAX_BYTE_SHINGLED};
use crate::reconcile::Element;
use crate::shingle::{self, Alphabet, Chunker, Cutting, Letter, Map, Print, Shingling};
use crate::storage::{Origin, Snapshot, Source, Spliced, shared};

pub(super) struct Text {
    pub(super) shingling: Shingling,
    pub(super) shingles: Vec<Element>,
    /// Empty where there are no landmarks to send.
    pub(super) prints: Vec<Print>,
    /// `None` where the shingles themselves spell the file.
    pub(super) content: Option<Content>,
}

/// The distinct string and then the map, read from the file as needed.
pub(super) struct Content {
    pub(super) bytes: Spliced,
    /// The map's length.
    pub(super) map: u64,
}

impl Text {
    /// Reads `file` once. `progress` is told how far.
    pub(super) fn new(
        file: &Snapshot,
        format: Format,
        options: &SendOptions,
        progress: &dyn Fn(u64),
    ) -> Result<Self, SendError> {
        if let Alphabet::Bytes(length) = options.alphabet {
            limits::check(
                "for byte shingles, the file's size",
                file.size(),
                0..=MAX_BYTE_SHINGLED,
            )?;
            let shingles = shingle::byte_shingles(&file.to_bytes()?, length);
            let shingling = Shingling::Bytes(length);
            return Ok(Self { shingling, shingles, prints: Vec::new(), content: None });
        }
        let data = if format == Format::V1 { file.size() } else { file.data_size() };
        let mut cutting = Cutting::new(format, mix::reach(format, data))?;
        let mut letters = cut(file, cutting, progress)?;
        // At a terabyte this happens to one file in some hundreds.
        while !Map::is_sound(&letters, cutting) {
            cutting.salt = cutting.salt.checked_add(1).ok_or(SendError::Unsendable)?;
            letters = cut(file, cutting, progress)?;
        }
        let descriptions = letters.iter().map(|letter| letter.description);
        let map = Map::new(descriptions, cutting, file.size()).ok_or(SendError::Unsendable)?;
        let (records, mut splice) = (shared(map.to_bytes()), map.distinct);
        splice.push(records.size(), Origin::Source(1, 0));
        let content = Content {
            map: records.size(),
            bytes: Spliced { splice, sources: vec![Arc::new(file.clone()), records] },
        };
        Ok(Self {
            shingling: Shingling::Chunks(cutting),
            shingles: shingle::chunk_shingles(&letters),
            prints: letters.iter().filter(|_| options.landmarks).map(Print::of).collect(),
            content: Some(content),
        })
    }
}

fn cut(file: &Snapshot, cutting: Cutting, progress: &dyn Fn(u64)) -> io::Result<Vec<Letter>> {
    let (mut chunker, mut letters) = (Chunker::new(file, cutting, &file.digest()), Vec::new());
    while let Some(more) = chunker.next_letters()? {
        letters.extend(more);
        progress(chunker.position());
    }
    Ok(letters)
}
