//! The patch lanes of a transfer that can help this receiver: at most one with no base, and one
//! with the old file as its base.

use super::whole::WholeLane;
use super::{Old, Way};
use crate::wire::{BaseId, Cargo, FrameCheck, Manifest, PatchLane};
use crate::{Digest, patch};

pub(super) struct Patches(Vec<Listened>);

struct Listened {
    patch: PatchLane,
    lane: WholeLane,
}

impl Patches {
    pub(super) fn new(manifest: &Manifest, old: &Old) -> Self {
        let lane_for = |base| {
            manifest.lanes.iter().find_map(|lane| match lane.cargo {
                Cargo::Patch(patch) if patch.base == base => {
                    Some(Listened { patch, lane: WholeLane::new(patch.geometry) })
                }
                _ => None,
            })
        };
        Self([Some(BaseId::of(&old.digest)), None].into_iter().filter_map(lane_for).collect())
    }

    /// Keeps what still helps now that `old` is another file.
    pub(super) fn rebase(&mut self, manifest: &Manifest, old: &Old) {
        self.0.retain(|listened| listened.patch.base.is_none());
        self.0.extend(
            Self::new(manifest, old).0.into_iter().filter(|fresh| fresh.patch.base.is_some()),
        );
    }

    pub(super) fn push(&mut self, patch: PatchLane, sequence: u32, lane: &[u8]) -> bool {
        let listened = self.0.iter_mut().find(|listened| listened.patch == patch);
        listened.is_some_and(|listened| listened.lane.heard.push(sequence, lane))
    }

    pub(super) fn packets_left(&self) -> Option<u64> {
        self.0.iter().map(|listened| listened.lane.packets_left()).min()
    }

    pub(super) fn solve(&mut self, manifest: &Manifest, old: &Old) -> Option<(Vec<u8>, Way)> {
        let mut found = None;
        self.0.retain_mut(|Listened { patch, lane }| {
            // A frame that is not the sender's had forged symbols, and deserves another try.
            let frame = found.is_none().then(|| lane.solve()).flatten().and_then(Result::ok);
            let Some(frame) = frame.filter(|frame| FrameCheck::of(frame) == patch.check) else {
                return true;
            };
            let (base, way) = match patch.base {
                Some(_) => (&old.data[..], Way::Patch),
                None => (&[][..], Way::Compressed),
            };
            let file = patch::apply(&frame, base, manifest.size);
            found = file
                .filter(|file| Digest::of(file) == manifest.version.digest)
                .map(|file| (file, way));
            false
        });
        found
    }
}
