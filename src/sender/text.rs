//! A file as the shingle path sees it: its shingles, and the content that goes with them.

use std::io;
use std::sync::Arc;

use super::{SendError, SendOptions, layers, mix};
use crate::codec::packed::{Layers, Survey};
use crate::filter::code::x86;
use crate::format::Format;
use crate::identity::Digest;
use crate::limits::{self, MAX_BYTE_SHINGLED};
use crate::reconcile::Element;
use crate::shingle::{self, Alphabet, Chunker, Cutting, Fingerprint, Letter, Map, Shingling};
use crate::storage::{Snapshot, Source, Spliced, shared};

pub(super) struct Text {
    pub(super) shingling: Shingling,
    pub(super) shingles: Vec<Element>,
    /// Empty where there are no landmarks to send.
    pub(super) prints: Vec<Fingerprint>,
    /// `None` where the shingles themselves spell the file.
    pub(super) content: Option<Content>,
}

pub(super) struct Content {
    /// The distinct string, read from the file as needed, or else its packed form.
    pub(super) chunks: Arc<dyn Source>,
    pub(super) map: Arc<dyn Source>,
    pub(super) packing: Option<Packing>,
}

/// What goes with packed chunks.
pub(super) struct Packing {
    /// The length of the distinct string.
    pub(super) distinct: u64,
    pub(super) base: Arc<dyn Source>,
    pub(super) lengths: Arc<dyn Source>,
    pub(super) is_split: bool,
}

impl Text {
    /// Reads `file` once, or to pack it a few times. `progress` is told how far, up to its size.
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
        if options.pack
            && let Some(text) = Self::packed(file, options, progress)?
        {
            return Ok(text);
        }
        let data = if format == Format::V1 { file.size() } else { file.data_size() };
        let cutting = Cutting::new(format, mix::reach(format, data))?;
        let cut = Cut::new(Arc::new(file.clone()), (cutting, &file.digest()), progress)?;
        let content = Content { chunks: cut.distinct.clone(), map: cut.map.clone(), packing: None };
        Ok(cut.text(content, options))
    }

    /// `None` where packing does not pay.
    fn packed(
        file: &Snapshot,
        options: &SendOptions,
        progress: &dyn Fn(u64),
    ) -> Result<Option<Self>, SendError> {
        let (survey, workspace) = (Survey::of(file)?, &options.workspace);
        if !layers::may_pack(survey.packed, survey.sampled) {
            return Ok(None);
        }
        let is_split = survey.has_code && file.size() <= x86::LARGEST_SPLIT;
        let string: Arc<dyn Source> =
            if is_split { Arc::new(x86::split(file, workspace)?) } else { Arc::new(file.clone()) };
        let reach = layers::reach(file.data_size(), survey.packed, survey.sampled);
        let cutting = Cutting::new(Format::V2, reach)?;
        let cut = Cut::new(string, (cutting, &file.digest()), &|done| progress(done / 2))?;

        let packing = |done| progress((file.size() + done) / 2);
        let Layers { base, lengths, packed } =
            Layers::new(&*cut.distinct, &cut.lens, workspace, packing)?;
        let distinct = cut.distinct.size();
        if !layers::packing_pays(base.size() + packed.size(), distinct) {
            return Ok(None);
        }
        let packing = Some(Packing { distinct, base, lengths, is_split });
        Ok(Some(cut.text(Content { chunks: packed, map: cut.map.clone(), packing }, options)))
    }
}

/// A string in letters.
struct Cut {
    cutting: Cutting,
    letters: Vec<Letter>,
    /// The distinct string, the lengths of its chunks, and the map's records.
    distinct: Arc<dyn Source>,
    lens: Vec<u32>,
    map: Arc<dyn Source>,
}

impl Cut {
    fn new(
        string: Arc<dyn Source>,
        (mut cutting, digest): (Cutting, &Digest),
        progress: &dyn Fn(u64),
    ) -> Result<Self, SendError> {
        let cut = |cutting| -> io::Result<Vec<Letter>> {
            let (mut chunker, mut letters) = (Chunker::new(&*string, cutting, digest), Vec::new());
            while let Some(more) = chunker.next_letters()? {
                letters.extend(more);
                progress(chunker.position());
            }
            Ok(letters)
        };
        let mut letters = cut(cutting)?;
        // At a terabyte this happens to one file in some hundreds.
        while !Map::is_sound(&letters, cutting) {
            cutting.salt = cutting.salt.checked_add(1).ok_or(SendError::Unsendable)?;
            letters = cut(cutting)?;
        }
        let descriptions = letters.iter().map(|letter| letter.description);
        let map = Map::new(descriptions, cutting, string.size()).ok_or(SendError::Unsendable)?;
        let len = |&number: &u32| cutting.read(letters[number as usize].description).0 as u32;
        let (lens, records) = (map.chunks.iter().map(len).collect(), shared(map.to_bytes()));
        let distinct = Arc::new(Spliced { splice: map.distinct, sources: vec![string] });
        Ok(Self { cutting, letters, distinct, lens, map: records })
    }

    fn text(&self, content: Content, options: &SendOptions) -> Text {
        Text {
            shingling: Shingling::Chunks(self.cutting),
            shingles: shingle::chunk_shingles(&self.letters),
            prints: self
                .letters
                .iter()
                .filter(|_| options.landmarks)
                .map(Fingerprint::of)
                .collect(),
            content: Some(content),
        }
    }
}
