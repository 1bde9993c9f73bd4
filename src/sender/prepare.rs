//! From a file to its main stream: cut it, find the merges, choose the mix and code the content.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::layers::Sizes;
use super::mix::{Load, Mix};
use super::patches::{Frame, frames};
use super::stream::{Feed, Stream};
use super::text::{Content, Text};
use super::{SendError, SendOptions};
use crate::fountain::{self, Geometry};
use crate::limits::LimitError;
use crate::storage::{Snapshot, Source, Spliced};
use crate::wire::{Cargo, ContentLane, Envelope, Lane, Manifest, Packing};
use crate::{parallel, reconcile};

/// Progress counts this many steps for each byte of the file. Cutting is the first of them.
const STEPS: u64 = 3;
/// Merge indices this long have a length field as wide as almost any.
const AMPLE_MERGES: u64 = 1 << 14;

/// `about` is the manifest but for its lanes.
pub(super) fn main_stream(
    file: &Snapshot,
    (about, envelope): (&Manifest, Envelope),
    options: &SendOptions,
    progress: &(dyn Fn(u64, u64) + Sync),
) -> Result<Stream, SendError> {
    let (size, workspace) = (file.size(), &options.workspace);
    let (frames, patch_share) = frames(options, &file.digest())?;
    let Text { shingling, shingles, prints, content } =
        Text::new(file, envelope.format, options, &|done| progress(done, STEPS * size))?;
    let (merges, evaluations) = parallel::join(
        || shingling.merge_indices(&shingles),
        || reconcile::Encoder::new(&shingles),
    );
    let count = shingles.len() as u32;
    drop(shingles);
    let describe = |mix: Mix, shingles: u32, merges: u64| {
        let content = content.as_ref().and_then(|content| content.lane(mix));
        lanes(mix, Cargo::Evaluations { shingling, shingles }, (merges, content), &frames)
    };

    // The mix depends on the manifest's length, which a draft with ample figures tells.
    let draft = Load {
        content: content
            .as_ref()
            .map_or(size, |content| content.chunks.size() + content.map.size()),
        packed: content.as_ref().and_then(Content::sizes),
        shingling,
        landmarks: !prints.is_empty(),
        merges: size.min(AMPLE_MERGES),
        manifest: 1,
        patches: frames.len() as u64,
        patch_share,
    };
    let most = (*shingling.count_range(size).end()).min(u32::MAX.into()) as u32;
    let lanes = describe(Mix::new(&draft, envelope)?, most, draft.merges)?;
    let longest = Manifest { lanes, ..about.clone() }.to_bytes(|text| options.signature(text));
    let load = Load { manifest: longest.len() as u64, merges: merges.len() as u64, ..draft };
    let mix = Mix::new(&load, envelope)?;

    let coded = AtomicU64::new(0);
    let advance = |bytes: u64| {
        let share =
            (coded.fetch_add(bytes, Ordering::Relaxed) + bytes) as f64 / draft.content as f64;
        progress(size + (share.min(1.0) * ((STEPS - 1) * size) as f64) as u64, STEPS * size);
    };
    let encode = |(layer, geometry): (Arc<dyn Source>, Geometry)| {
        workspace.check_room(fountain::Encoder::scratch_needed(geometry))?;
        Ok((geometry.width(), fountain::Encoder::new(&*layer, geometry, workspace, &advance)?))
    };
    let geometries = mix.below.into_iter().flatten().chain(mix.content);
    let layers = content.iter().flat_map(Content::layers).zip(geometries);
    let layers = parallel::map(layers, encode).into_iter().collect::<std::io::Result<_>>()?;

    let lanes = describe(mix, count, load.merges)?;
    // The feeds are in the order of `lanes`.
    let mut feeds = vec![Feed::Evaluations(evaluations)];
    if !merges.is_empty() {
        let geometry = Geometry::plain(merges.len() as u64, mix.merges)?;
        feeds.push(Feed::of(merges.into(), geometry, workspace)?);
    }
    feeds.extend(mix.content.is_some().then_some(Feed::Layers(layers)));
    for frame in &frames {
        feeds.push(frame.feed(mix.patch, workspace)?);
    }
    feeds.push(Feed::Landmarks(prints));
    Stream::new((about, mix.manifest), lanes.into_iter().zip(feeds).collect(), envelope, options)
}

impl Content {
    /// In the order in which they lie in the lane.
    fn layers(&self) -> Vec<Arc<dyn Source>> {
        let last = Arc::new(Spliced::concat([self.chunks.clone(), self.map.clone()]));
        let below = self.packing.iter().flat_map(|one| [one.base.clone(), one.lengths.clone()]);
        below.chain([last as _]).collect()
    }

    fn sizes(&self) -> Option<Sizes> {
        let (packing, packed) = (self.packing.as_ref()?, self.chunks.size());
        Some(Sizes { base: packing.base.size(), chunks: packing.lengths.size(), packed })
    }

    fn lane(&self, mix: Mix) -> Option<ContentLane> {
        let packing = self.packing.as_ref().zip(mix.below).map(|(one, [base, lengths])| Packing {
            distinct: one.distinct,
            base,
            lengths,
            is_split: one.is_split,
        });
        Some(ContentLane { geometry: mix.content?, map: self.map.size(), packing })
    }
}

fn lanes(
    mix: Mix,
    evaluations: Cargo,
    (merges, content): (u64, Option<ContentLane>),
    frames: &[Frame],
) -> Result<Vec<Lane>, LimitError> {
    let mut lanes = vec![Lane { width: mix.evaluations, cargo: evaluations }];
    if merges > 0 {
        let cargo = Cargo::Merges(Geometry::plain(merges, mix.merges)?);
        lanes.push(Lane { width: mix.merges, cargo });
    }
    lanes.extend(
        content.map(|lane| Lane { width: lane.width() as u16, cargo: Cargo::Content(lane) }),
    );
    for frame in frames {
        lanes.push(frame.lane(mix.patch)?);
    }
    if mix.landmarks > 0 {
        lanes.push(Lane { width: mix.landmarks, cargo: Cargo::Landmarks });
    }
    Ok(lanes)
}
