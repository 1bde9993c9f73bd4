//! One file on its way: hands each packet's lanes to the ways that can use them, and finishes with
//! the first way that does.

#[cfg(feature = "zstd")]
use super::patches::Patches;
use super::reconciler::{Effort, Goal, Indexings};
use super::shingles::ShinglePath;
use super::tuner::Stream;
use super::whole::WholeLane;
use super::{Old, Stage, Way};
use crate::wire::{Cargo, Manifest};
use crate::{Digest, Version};

pub(super) struct Transfer {
    /// Of the streams that feed this transfer, that with the highest serial.
    pub(super) manifest: Manifest,
    shingles: Option<ShinglePath>,
    content: Option<WholeLane>,
    #[cfg(feature = "zstd")]
    patches: Patches,
}

impl Transfer {
    pub(super) fn new(manifest: &Manifest, old: &Old) -> Self {
        let (mut evaluations, mut merges, mut content) = (None, None, None);
        for lane in &manifest.lanes {
            match lane.cargo {
                Cargo::Evaluations { shingling, shingles } => {
                    evaluations = Some((shingling, shingles))
                }
                Cargo::Merges(geometry) => merges = Some(geometry),
                Cargo::Content(geometry) => content = Some(geometry),
                Cargo::Patch(_) | Cargo::Unknown(_) => {}
            }
        }
        let (size, digest) = (manifest.size, manifest.version.digest);
        let goal = evaluations.map(|(shingling, shingles)| Goal {
            size,
            digest,
            shingling,
            shingles,
            content,
        });
        Self {
            manifest: manifest.clone(),
            shingles: goal.map(|goal| ShinglePath::new(goal, merges, &old.data)),
            content: content.map(WholeLane::new),
            #[cfg(feature = "zstd")]
            patches: Patches::new(manifest, old),
        }
    }

    /// Streams that differ only in their serials carry the same lanes, and so add up.
    pub(super) fn is_fed_by(&self, stream: &Stream) -> bool {
        let (ours, theirs) = (&self.manifest, &stream.manifest);
        (ours.size, ours.version.digest) == (theirs.size, theirs.version.digest)
            && ours.lanes == theirs.lanes
    }

    pub(super) fn version(&self) -> Version {
        self.manifest.version
    }

    /// Takes the lanes of a packet, and says whether any of it was kept.
    pub(super) fn push(&mut self, sequence: u32, mut lanes: &[u8], old: &Old) -> bool {
        let mut kept = false;
        for lane in &self.manifest.lanes {
            let Some(bytes) = lanes.split_off(..usize::from(lane.width)) else { break };
            kept |= match (lane.cargo, &mut self.shingles, &mut self.content) {
                (Cargo::Evaluations { .. }, Some(path), _) => {
                    path.push_evaluations(sequence, bytes, &old.data)
                }
                (Cargo::Merges(_), Some(path), _) => path.push_merges(sequence, bytes),
                (Cargo::Content(_), _, Some(content)) => content.heard.push(sequence, bytes),
                #[cfg(feature = "zstd")]
                (Cargo::Patch(patch), ..) => self.patches.push(patch, sequence, bytes),
                _ => false,
            };
        }
        kept
    }

    /// The file, once some way has completed it with the right digest.
    pub(super) fn solve(
        &mut self,
        old: &Old,
        effort: Effort,
        indexings: &mut Indexings,
    ) -> Option<(Vec<u8>, Way)> {
        #[cfg(feature = "zstd")]
        if let Some(found) = self.patches.solve(&self.manifest, old) {
            return Some(found);
        }
        let complete = self.content.as_ref().is_some_and(|content| content.packets_left() == 0);
        if !complete {
            let content = self.content.as_ref().map(|content| &content.heard);
            let file = self.shingles.as_mut()?.solve(&old.data, content, effort, indexings)?;
            return Some((file, Way::Shingles));
        }
        let content = self.content.as_mut()?;
        let file = content.solve()?;
        self.shingles.iter_mut().for_each(|path| path.start_afresh(&old.data));
        let file = file.ok().filter(|file| Digest::of(file) == self.manifest.version.digest)?;
        Some((file, Way::Content))
    }

    /// Carries on from another old file, with all that was heard.
    pub(super) fn rebase(&mut self, old: &Old) {
        self.shingles.iter_mut().for_each(|path| path.rebase(&old.data));
        #[cfg(feature = "zstd")]
        self.patches.rebase(&self.manifest, old);
    }

    /// The stage, and the packets left by the nearest way whose length is known.
    pub(super) fn progress(&self) -> (Stage, Option<u64>) {
        let whole = self.content.as_ref().map(WholeLane::packets_left);
        let heard = self.content.as_ref().map(|content| &content.heard);
        let path = self.shingles.as_ref().and_then(|path| path.progress(heard));
        let (stage, left) = path.unwrap_or((Stage::Filling, whole));
        // Until the holes are known, the whole content is only a bound, and mostly a far one.
        let left = left.map(|left| left.min(whole.unwrap_or(left)));
        #[cfg(feature = "zstd")]
        let left = left.into_iter().chain(self.patches.packets_left()).min();
        (stage, left)
    }
}
