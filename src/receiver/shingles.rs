//! The shingle path: reconcile, merge, walk, and fill the holes.
//!
//! Any step can be spoilt by a forged packet or a false chunk match. There is one remedy for all:
//! keep the index of the old file, and go through the steps again on packets not used before.

use std::collections::HashSet;

use super::whole::WholeLane;
use super::{Old, Stage};
use crate::fountain::{Geometry, Heard, Mark, Repair, Spoilt};
use crate::reconcile::{Decoder, Element, Evaluation};
use crate::shingle::{self, Layout, Shingling, Trust};
use crate::{Digest, parallel};

/// The share of the whole content beyond which reconciling saves too little to be worth its time.
const GIVE_UP_AT: f64 = 0.8;
/// Evaluations beyond the differences that verify the solution.
const VERIFYING: u64 = 2;

/// Whether to wait for a worthwhile batch of evaluations.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Effort {
    Batched,
    Now,
}

/// The file that the path leads to.
#[derive(Clone, Copy)]
pub(super) struct Goal {
    pub(super) size: u64,
    pub(super) digest: Digest,
    pub(super) shingling: Shingling,
    pub(super) shingles: u32,
}

/// What solving has to work with.
pub(super) struct Context<'a> {
    pub(super) old: &'a Old,
    pub(super) content: Option<&'a Heard>,
    pub(super) effort: Effort,
    /// How often the old file has been indexed in vain.
    pub(super) indexings: &'a mut u32,
}

pub(super) struct ShinglePath {
    goal: Goal,
    evaluations: Evaluations,
    merges: Option<WholeLane>,
    index: Option<Index>,
    step: Step,
    failures: u32,
    /// Content from before this may be forged.
    since: Mark,
}

enum Step {
    Reconciling,
    /// The sender's shingles, sorted.
    Merging(Vec<Element>),
    Filling(Layout, Repair),
    Abandoned,
}

/// The old file's shingles in order, and what has been worked out from them.
struct Index {
    own: Vec<Element>,
    decoder: Decoder,
    /// How many of the evaluations the decoder has.
    used: usize,
}

#[derive(Default)]
struct Evaluations {
    sequences: HashSet<u32>,
    values: Vec<(u64, Evaluation)>,
}

impl ShinglePath {
    pub(super) fn new(goal: Goal, merges: Option<Geometry>, old: &Old) -> Self {
        let mut path = Self {
            goal,
            evaluations: Evaluations::default(),
            merges: merges.map(WholeLane::new),
            index: None,
            step: Step::Reconciling,
            failures: 0,
            since: Mark::default(),
        };
        path.rebase(old);
        path
    }

    /// Starts again from `old`, with all that was heard.
    pub(super) fn rebase(&mut self, old: &Old) {
        self.index = None;
        self.step = match self.goal.shingling {
            // The header chooses the chunk size, and must not make the index dwarf the old file.
            Shingling::Chunks(reach)
                if old.data.is_empty()
                    || old.data.len() / reach.mean_chunk()
                        > (old.data.len() >> 10).max(1 << 20) =>
            {
                Step::Abandoned
            }
            _ => Step::Reconciling,
        };
    }

    pub(super) fn push_evaluations(&mut self, sequence: u32, lane: &[u8], old: &Old) -> bool {
        let (slots, heard) = (lane.as_chunks().0, &mut self.evaluations);
        let own = *self.goal.shingling.count_range(old.data.len() as u64).end();
        let enough = heard.values.len() as u64 >= own + u64::from(self.goal.shingles) + VERIFYING
            && heard.sequences.len() as u64 >= patience(self.failures);
        if !matches!(self.step, Step::Reconciling) || enough || !heard.sequences.insert(sequence) {
            return false;
        }
        let indices = u64::from(sequence) * slots.len() as u64..;
        // A value outside the field is as wrong as any other forgery, and is cured the same way.
        let value = |&bytes| Evaluation::from_bytes(bytes).unwrap_or(Evaluation::ZERO);
        heard.values.extend(indices.zip(slots.iter().map(value)));
        true
    }

    pub(super) fn push_merges(&mut self, sequence: u32, lane: &[u8]) -> bool {
        let wanted = matches!(self.step, Step::Reconciling | Step::Merging(_));
        self.merges.as_mut().is_some_and(|merges| wanted && merges.heard.push(sequence, lane))
    }

    /// The stage, and the packets left if known. `None` if this path leads nowhere.
    pub(super) fn progress(&self, content: Option<&Heard>) -> Option<(Stage, Option<u64>)> {
        match &self.step {
            Step::Reconciling => Some((Stage::Reconciling, None)),
            Step::Merging(_) => Some((Stage::Merging, None)),
            Step::Filling(_, repair) => {
                Some((Stage::Filling, content.map(|heard| repair.packets_left(heard))))
            }
            Step::Abandoned => None,
        }
    }

    /// The file, once it is whole and has the right digest.
    pub(super) fn solve(&mut self, context: Context) -> Option<Vec<u8>> {
        let content = context.content;
        match self.advance(context) {
            Ok(None) => return None,
            Ok(Some(file)) if Digest::of(&file) == self.goal.digest => return Some(file),
            _ => {}
        }
        self.failures += 1;
        self.evaluations = Evaluations::default();
        self.merges.iter_mut().for_each(WholeLane::clear);
        self.since = content.map(Heard::mark).unwrap_or_default();
        self.step = Step::Reconciling;
        if let Some(index) = &mut self.index {
            index.decoder.restart();
            index.used = 0;
        }
        None
    }

    fn advance(&mut self, mut context: Context) -> Result<Option<Vec<u8>>, Spoilt> {
        if matches!(self.step, Step::Reconciling) {
            self.reconcile(&mut context)?;
        }
        if let Step::Merging(sorted) = &mut self.step {
            let Some(indices) = self.merges.as_mut().map_or(Some(Ok(Vec::new())), WholeLane::solve)
            else {
                return Ok(None);
            };
            let walk =
                self.goal.shingling.walk(std::mem::take(sorted), &indices?).map_err(|_| Spoilt)?;
            match (self.goal.shingling, context.content, &self.index) {
                (Shingling::Bytes(_), ..) => return Ok(Some(shingle::spell(&walk))),
                (Shingling::Chunks(_), Some(content), Some(index)) => {
                    self.step = self.lay_out(&walk, index, content)?
                }
                _ => self.abandon(),
            }
        }
        match (&mut self.step, context.content) {
            (Step::Filling(layout, repair), Some(content)) => {
                repair.solve(content, |new| layout.copy_held(&context.old.data, new))
            }
            _ => Ok(None),
        }
    }

    fn reconcile(&mut self, context: &mut Context) -> Result<(), Spoilt> {
        let Goal { shingling, shingles, .. } = self.goal;
        let chunks = matches!(shingling, Shingling::Chunks(_));
        if chunks
            && context.content.is_none_or(|content| content.share() > GIVE_UP_AT)
            && self.index.is_some()
        {
            self.abandon();
            return Ok(());
        }
        let (heard, packets) =
            (self.evaluations.values.len() as u64, self.evaluations.sequences.len() as u64);
        let remote = u64::from(shingles);
        // Byte shingles have no content lane: with this many evaluations they need no old file.
        let self_sufficient = heard >= remote + VERIFYING;
        let mut old = &context.old.data[..];
        if !chunks && self_sufficient {
            old = &[];
            self.index.take_if(|index| index.own.len() > 1);
        }
        let own = match &self.index {
            Some(index) => index.own.len() as u64..=index.own.len() as u64,
            None => shingling.count_range(old.len() as u64),
        };
        let fewest = remote.abs_diff(remote.clamp(*own.start(), *own.end())) + VERIFYING;
        let wait = patience(self.failures)
            .max(self.index.as_ref().map_or(patience(*context.indexings), |_| 0));
        if heard < fewest || packets < wait {
            return Ok(());
        }
        let index = self.index.get_or_insert_with(|| {
            *context.indexings += 1;
            Index::new(self.goal, old, context.content)
        });
        let ample = heard >= remote + index.own.len() as u64 + VERIFYING;
        let fresh = &self.evaluations.values[index.used..];
        if fresh.is_empty()
            || fresh.len() < batch(index.used, remote)
                && !ample
                && context.effort == Effort::Batched
        {
            return Ok(());
        }
        fresh.iter().for_each(|&(number, value)| index.decoder.push(number, value));
        index.used += fresh.len();
        match index.decoder.solve().map_err(|_| Spoilt)? {
            Some(difference) => {
                self.step = Step::Merging(index.decoder.remote(&difference));
                index.decoder.restart();
                index.used = 0;
            }
            None if ample => return Err(Spoilt),
            None => {}
        }
        Ok(())
    }

    fn lay_out(&self, walk: &[Element], index: &Index, content: &Heard) -> Result<Step, Spoilt> {
        // After a failure, the fault may lie with a fingerprint or with a forger. Try both in turn.
        let trust = if self.failures.is_multiple_of(2) { Trust::Chunk } else { Trust::Shingle };
        let layout = Layout::new(walk, &index.own, trust);
        if layout.size != self.goal.size {
            return Err(Spoilt);
        }
        let repair = Repair::new(content.geometry(), &layout.holes, self.since.clone());
        Ok(Step::Filling(layout, repair))
    }

    fn abandon(&mut self) {
        (self.step, self.index, self.evaluations) = (Step::Abandoned, None, Evaluations::default());
    }

    /// Forgets all that was heard, as the content lane has.
    pub(super) fn start_afresh(&mut self, old: &Old) {
        *self =
            Self::new(self.goal, self.merges.as_ref().map(|merges| merges.heard.geometry()), old);
    }
}

impl Index {
    fn new(goal: Goal, old: &[u8], content: Option<&Heard>) -> Self {
        let index = || {
            let own = goal.shingling.shingles(old, &goal.digest);
            Self { decoder: Decoder::new(&own, goal.shingles), own, used: 0 }
        };
        // Planning takes one thread, so it is best done beside other work.
        let likely_few_holes = old.len() as u64 >= goal.size / 2;
        parallel::join(|| content.filter(|_| likely_few_holes).map(Heard::prepare), index).1
    }
}

/// The packets to hear before trying again what has failed `failures` times. As this doubles, a
/// forger gets only logarithmically many tries for the packets that it sends.
fn patience(failures: u32) -> u64 {
    (1 << failures.min(62)) / 8
}

/// The evaluations that are worth a pass over a solution from `used` of them. Waiting for a batch
/// can cost that much air, so batches are small until the old file looks unrelated.
fn batch(used: usize, shingles: u64) -> usize {
    if used as u64 > shingles / 2 { used / 16 } else { used / 64 }
}
