//! The shingle path: reconcile, merge, walk, and fill the holes.
//!
//! Any step can be spoilt by a forged packet or a false chunk match. There is one remedy for all:
//! go through the steps again, on packets not used before.

use super::Stage;
use super::reconciler::{Effort, Goal, Indexings, Reconciled, Reconciler};
use super::whole::{Spoilt, WholeLane};
use crate::Digest;
use crate::fountain::{Geometry, Heard, Mark, Repair};
use crate::shingle::{self, Layout, Shingling, Trust};

/// The share of the whole content beyond which reconciling saves too little to be worth its time.
const GIVE_UP_AT: f64 = 2.0 / 3.0;

pub(super) struct ShinglePath {
    goal: Goal,
    merges: Option<WholeLane>,
    step: Step,
    trust: Trust,
    /// Content from before this may be forged.
    since: Mark,
}

enum Step {
    Reconciling(Reconciler),
    Merging(Reconciled),
    Filling(Layout, Box<Repair>),
    Abandoned,
}

impl ShinglePath {
    pub(super) fn new(goal: Goal, merges: Option<Geometry>, old: &[u8]) -> Self {
        let (merges, since) = (merges.map(WholeLane::new), Mark::default());
        Self { goal, merges, step: first_step(goal, old), trust: Trust::Chunk, since }
    }

    /// Forgets all that was heard, as the content lane has.
    pub(super) fn start_afresh(&mut self, old: &[u8]) {
        *self =
            Self::new(self.goal, self.merges.as_ref().map(|merges| merges.heard.geometry()), old);
    }

    /// Starts again from another old file.
    pub(super) fn rebase(&mut self, old: &[u8]) {
        match (&mut self.step, first_step(self.goal, old)) {
            (Step::Reconciling(reconciler), Step::Reconciling(_)) => reconciler.rebase(),
            (_, first) => self.step = first,
        }
    }

    pub(super) fn push_evaluations(&mut self, sequence: u32, lane: &[u8], old: &[u8]) -> bool {
        match &mut self.step {
            Step::Reconciling(reconciler) => reconciler.push(sequence, lane, self.goal, old),
            _ => false,
        }
    }

    pub(super) fn push_merges(&mut self, sequence: u32, lane: &[u8]) -> bool {
        let wanted = matches!(self.step, Step::Reconciling(_) | Step::Merging(_));
        self.merges.as_mut().is_some_and(|merges| wanted && merges.heard.push(sequence, lane))
    }

    /// The stage, and the packets left if known. `None` if this path leads nowhere.
    pub(super) fn progress(&self, content: Option<&Heard>) -> Option<(Stage, Option<u64>)> {
        match &self.step {
            Step::Reconciling(_) => Some((Stage::Reconciling, None)),
            Step::Merging(_) => Some((Stage::Merging, None)),
            Step::Filling(_, repair) => {
                Some((Stage::Filling, content.map(|heard| repair.packets_left(heard))))
            }
            Step::Abandoned => None,
        }
    }

    /// The file, once it is whole and has the right digest.
    pub(super) fn solve(
        &mut self,
        old: &[u8],
        content: Option<&Heard>,
        effort: Effort,
        indexings: &mut Indexings,
    ) -> Option<Vec<u8>> {
        let outcome = self
            .reconcile(old, content, effort, indexings)
            .and_then(|()| self.rebuild(old, content));
        match outcome {
            Ok(None) => return None,
            Ok(Some(file)) if Digest::of(&file) == self.goal.digest => return Some(file),
            _ => {}
        }
        self.step = first_step(self.goal, old);
        self.merges.iter_mut().for_each(WholeLane::clear);
        self.since = content.map(Heard::mark).unwrap_or_default();
        // The fault may lie with a fingerprint or with a forger, so try both cures in turn.
        self.trust = if self.trust == Trust::Chunk { Trust::Shingle } else { Trust::Chunk };
        None
    }

    fn reconcile(
        &mut self,
        old: &[u8],
        content: Option<&Heard>,
        effort: Effort,
        indexings: &mut Indexings,
    ) -> Result<(), Spoilt> {
        let Step::Reconciling(reconciler) = &mut self.step else { return Ok(()) };
        let pointless =
            |content: &Heard| content.share() > GIVE_UP_AT || reconciler.is_futile(self.goal);
        if reconciler.is_under_way() && content.is_some_and(pointless) {
            self.step = Step::Abandoned;
        } else if let Some(reconciled) = reconciler.solve(self.goal, old, effort, indexings)? {
            self.step = Step::Merging(reconciled);
        }
        Ok(())
    }

    fn rebuild(&mut self, old: &[u8], content: Option<&Heard>) -> Result<Option<Vec<u8>>, Spoilt> {
        if let Step::Merging(reconciled) = &mut self.step {
            let Some(indices) = self.merges.as_mut().map_or(Some(Ok(Vec::new())), WholeLane::solve)
            else {
                return Ok(None);
            };
            let Reconciled { remote, own } = std::mem::take(reconciled);
            let walk = self.goal.shingling.walk(remote, &indices?).map_err(|_| Spoilt)?;
            let (Shingling::Chunks(_), Some(geometry)) = (self.goal.shingling, self.goal.content)
            else {
                return Ok(Some(shingle::spell(&walk)));
            };
            let layout = Layout::new(&walk, &own, self.trust);
            if layout.size != self.goal.size {
                return Err(Spoilt);
            }
            let repair = Repair::new(geometry, &layout.holes, self.since.clone());
            self.step = Step::Filling(layout, Box::new(repair));
        }
        match (&mut self.step, content) {
            (Step::Filling(layout, repair), Some(content)) => {
                if repair.packets_left(content) > 0 {
                    return Ok(None);
                }
                let mut new = vec![0; layout.size as usize];
                layout.copy_held(old, &mut new);
                let new = bytes::Bytes::from(new);
                let known = crate::storage::shared(new.clone());
                let Some(filled) = repair.solve(content, Some(&known)).map_err(|_| Spoilt)? else {
                    return Ok(None);
                };
                drop(known);
                let (mut new, mut offset) = (Vec::from(new), 0);
                for range in filled.ranges {
                    let part = &mut new[range.start as usize..range.end as usize];
                    filled.staged.read_at(offset, part).map_err(|_| Spoilt)?;
                    offset += part.len() as u64;
                }
                Ok(Some(new))
            }
            _ => Ok(None),
        }
    }
}

fn first_step(goal: Goal, old: &[u8]) -> Step {
    let pointless = match goal.shingling {
        Shingling::Bytes(_) => false,
        // The sender chooses the chunk size, and must not make the index dwarf the old file.
        Shingling::Chunks(reach) => {
            let most = (old.len() >> 10).max(1 << 20);
            old.is_empty() || goal.content.is_none() || old.len() / reach.mean_chunk() > most
        }
    };
    if pointless { Step::Abandoned } else { Step::Reconciling(Reconciler::default()) }
}
