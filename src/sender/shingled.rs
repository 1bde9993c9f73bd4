//! A file as the shingle path sees it: filtered, cut into shingles, and coded as content.

use std::io;
use std::sync::Arc;

use super::mix::{self, ContentSizes};
use super::{SendError, SendOptions};
use crate::codec::Codec;
use crate::codec::packed::Survey;
use crate::filter::{Filter, x86};
use crate::format::Format;
use crate::identity::Digest;
use crate::limits::{self, MAX_BYTE_SHINGLED};
use crate::reconcile::Element;
use crate::shingle::{self, Alphabet, Chunker, Cutting, Fingerprint, Letter, Map, Shingling};
use crate::storage::{Snapshot, Source, Spliced, shared};
use crate::wire::Coding;

pub(super) struct Shingled {
    pub(super) shingling: Shingling,
    pub(super) shingles: Vec<Element>,
    /// One for each letter, or none where no landmarks are sent.
    pub(super) fingerprints: Vec<Fingerprint>,
    /// `None` where the shingles themselves spell the file.
    pub(super) content: Option<Content>,
}

pub(super) struct Content {
    pub(super) sizes: ContentSizes,
    /// The codec's layers, the last of them with the map.
    pub(super) layers: Vec<Arc<dyn Source>>,
}

/// One way to turn a file into content.
#[derive(Clone, Copy)]
struct Method {
    filter: Filter,
    cutting: Cutting,
    codec: Codec,
}

impl Shingled {
    /// Reads `file` once, or to pack it a few times. `progress` is told how far, up to its size.
    pub(super) fn new(
        file: &Snapshot,
        format: Format,
        options: &SendOptions,
        progress: &dyn Fn(u64),
    ) -> Result<Self, SendError> {
        if let Alphabet::Bytes(length) = options.alphabet {
            let what = "for byte shingles, the file's size";
            limits::check(what, file.size(), 0..=MAX_BYTE_SHINGLED)?;
            let shingles = shingle::byte_shingles(&file.to_bytes()?, length);
            let shingling = Shingling::Bytes(length);
            return Ok(Self { shingling, shingles, fingerprints: Vec::new(), content: None });
        }
        if options.pack
            && let Some(method) = Method::packed(file, format)?
        {
            let packed = Self::by(method, file, options, progress)?;
            if packed.content.as_ref().is_some_and(|content| content.sizes.packing_pays()) {
                return Ok(packed);
            }
        }
        Self::by(Method::plain(file, format)?, file, options, progress)
    }

    fn by(
        Method { filter, cutting, codec }: Method,
        file: &Snapshot,
        options: &SendOptions,
        progress: &dyn Fn(u64),
    ) -> Result<Self, SendError> {
        let string = filter.apply(Arc::new(file.clone()), &options.workspace)?.output;
        let (size, passes) = (string.size(), if codec == Codec::Plain { 1 } else { 2 });
        let advance = |done: u64| {
            progress((done as f64 / (passes * size).max(1) as f64 * file.size() as f64) as u64);
        };
        let (cutting, letters) = cut(&*string, cutting, &file.digest(), &advance)?;

        let descriptions = letters.iter().map(|letter| letter.description);
        let map = Map::new(descriptions, cutting, size).ok_or(SendError::Unsendable)?;
        let len = |&number: &u32| cutting.read(letters[number as usize].description).0 as u32;
        let (lens, entries) = (Vec::from_iter(map.chunks.iter().map(len)), shared(map.to_bytes()));
        let chunks = Arc::new(Spliced { splice: map.distinct, sources: vec![string] });
        let coding =
            Coding { filter, string: size, distinct: chunks.size(), codec, map: entries.size() };

        let mut layers =
            codec.encode(chunks, &lens, &options.workspace, |done| advance(size + done))?;
        let sizes =
            ContentSizes { coding, cutting, layers: layers.iter().map(|one| one.size()).collect() };
        let last = layers.last_mut().expect("every codec has a layer");
        *last = Arc::new(Spliced::concat([last.clone(), entries]));
        let sampled = letters.iter().filter(|_| options.landmarks);
        Ok(Self {
            shingling: Shingling::Chunks(cutting),
            shingles: shingle::chunk_shingles(&letters),
            fingerprints: sampled.map(Fingerprint::of).collect(),
            content: Some(Content { sizes, layers }),
        })
    }
}

impl Method {
    fn plain(file: &Snapshot, format: Format) -> Result<Self, SendError> {
        let data = if format == Format::V1 { file.size() } else { file.data_size() };
        let cutting = Cutting::new(format, mix::reach(format, data))?;
        Ok(Self { filter: Filter::None, cutting, codec: Codec::Plain })
    }

    /// `None` where a quick look shows that packing would not pay.
    fn packed(file: &Snapshot, format: Format) -> Result<Option<Self>, SendError> {
        let survey = Survey::of(file)?;
        let Some(reach) = mix::packed_reach(file.data_size(), &survey) else { return Ok(None) };
        let has_code = survey.has_code && file.size() <= x86::LARGEST_SPLIT;
        let filter = if has_code { Filter::X86 } else { Filter::None };
        Ok(Some(Self { filter, cutting: Cutting::new(format, reach)?, codec: Codec::Packed }))
    }
}

/// The letters of `string`, and the `cutting` with a salt under which no two different chunks have
/// one name. The first salt fails for about one file of a terabyte in some hundreds.
fn cut(
    string: &dyn Source,
    mut cutting: Cutting,
    digest: &Digest,
    progress: &dyn Fn(u64),
) -> Result<(Cutting, Vec<Letter>), SendError> {
    let letters_by = |cutting| -> io::Result<Vec<Letter>> {
        let (mut chunker, mut letters) = (Chunker::new(string, cutting, digest), Vec::new());
        while let Some(more) = chunker.next_letters()? {
            letters.extend(more);
            progress(chunker.position());
        }
        Ok(letters)
    };
    loop {
        let letters = letters_by(cutting)?;
        if Map::is_sound(&letters, cutting) {
            return Ok((cutting, letters));
        }
        cutting.salt = cutting.salt.checked_add(1).ok_or(SendError::Unsendable)?;
    }
}
