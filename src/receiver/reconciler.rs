//! The first step of the shingle path: from evaluations and the old file to the sender's shingles.

use std::collections::HashSet;

use super::whole::Spoilt;
use crate::fountain::Geometry;
use crate::reconcile::{Decoder, Element, Evaluation};
use crate::shingle::Shingling;
use crate::{Digest, parallel};

/// Evaluations beyond the differences that verify the solution.
const VERIFYING: u64 = 2;

/// Whether to wait for a worthwhile batch of evaluations.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Effort {
    Batched,
    Now,
}

/// The file that is wanted.
#[derive(Clone, Copy)]
pub(super) struct Goal {
    pub(super) size: u64,
    pub(super) digest: Digest,
    pub(super) shingling: Shingling,
    pub(super) shingles: u32,
    pub(super) content: Option<Geometry>,
}

/// How often the old file has been indexed. The wait before each further time doubles, until a
/// forger must send packets in proportion to the work that they cause.
#[derive(Default)]
pub(super) struct Indexings(u32);

impl Indexings {
    fn packets_to_wait(&self, goal: Goal, old: &[u8]) -> u64 {
        let shingles = *goal.shingling.count_range(old.len() as u64).start();
        let work = (shingles + 10 * old.len().isqrt() as u64) / 16;
        ((1 << self.0.min(62)) / 8).min(work)
    }
}

#[derive(Default)]
pub(super) struct Reconciler {
    packets: u64,
    sequences: HashSet<u32>,
    heard: u64,
    /// Chunk evaluations stay here only until the decoder has them.
    evaluations: Vec<(u64, Evaluation)>,
    index: Option<Box<Index>>,
}

struct Index {
    own: Vec<Element>,
    decoder: Decoder,
    /// How many of the evaluations the decoder has.
    used: usize,
}

#[derive(Default)]
pub(super) struct Reconciled {
    /// The sender's shingles, sorted.
    pub(super) remote: Vec<Element>,
    /// The old file's, in order.
    pub(super) own: Vec<Element>,
}

impl Reconciler {
    /// Takes the evaluations of a packet, unless there are enough for any difference already.
    pub(super) fn push(&mut self, sequence: u32, lane: &[u8], goal: Goal, old: &[u8]) -> bool {
        self.packets += 1;
        let most = goal.shingling.count_range(old.len() as u64).end() + u64::from(goal.shingles);
        if self.heard >= most + VERIFYING || !self.sequences.insert(sequence) {
            return false;
        }
        let slots = lane.as_chunks().0;
        // A value outside the field is as wrong as any other forgery, and is cured the same way.
        let value = |&bytes| Evaluation::from_bytes(bytes).unwrap_or(Evaluation::ZERO);
        let numbers = u64::from(sequence) * slots.len() as u64..;
        self.evaluations.extend(numbers.zip(slots.iter().map(value)));
        self.heard += slots.len() as u64;
        true
    }

    /// Whether work on the difference has begun.
    pub(super) fn is_under_way(&self) -> bool {
        self.index.is_some()
    }

    /// Whether nearly all shingles are known to differ, and they are so many that finding them
    /// would take long. Few of the old file's chunks can then be of use.
    pub(super) fn is_futile(&self, goal: Goal) -> bool {
        self.index.as_ref().is_some_and(|index| {
            let all = index.own.len() + goal.shingles as usize;
            index.used > (all / 16 * 15).max(1 << 16)
        })
    }

    /// Forgets the old file, and the evaluations that were spent on it.
    pub(super) fn rebase(&mut self) {
        (self.index, self.heard) = (None, self.evaluations.len() as u64);
    }

    pub(super) fn solve(
        &mut self,
        goal: Goal,
        mut old: &[u8],
        effort: Effort,
        indexings: &mut Indexings,
    ) -> Result<Option<Reconciled>, Spoilt> {
        let (heard, remote) = (self.heard, u64::from(goal.shingles));
        // Byte shingles have no content lane, but with this many evaluations they need no old file.
        if matches!(goal.shingling, Shingling::Bytes(_)) && heard >= remote + VERIFYING {
            old = &[];
            self.index.take_if(|index| index.own.len() > 1);
        }
        let own = match &self.index {
            Some(index) => index.own.len() as u64..=index.own.len() as u64,
            None if self.packets < indexings.packets_to_wait(goal, old) => return Ok(None),
            None => goal.shingling.count_range(old.len() as u64),
        };
        if heard < remote.abs_diff(remote.clamp(*own.start(), *own.end())) + VERIFYING {
            return Ok(None);
        }
        let index = self.index.get_or_insert_with(|| {
            indexings.0 += 1;
            Box::new(Index::new(goal, old))
        });

        let ample = heard >= remote + index.own.len() as u64 + VERIFYING;
        let fresh = &self.evaluations[self.evaluations.len() - (heard as usize - index.used)..];
        let least = if ample || effort == Effort::Now { 1 } else { batch(index.used, remote) };
        if fresh.len() < least {
            return Ok(None);
        }
        fresh.iter().for_each(|&(number, value)| index.decoder.push(number, value));
        index.used += fresh.len();
        if matches!(goal.shingling, Shingling::Chunks(_)) {
            self.evaluations.clear();
        }
        match parallel::within_pool(heard > 4096, || index.decoder.solve()).map_err(|_| Spoilt)? {
            Some(difference) => Ok(self.index.take().map(|index| Reconciled {
                remote: index.decoder.remote(&difference),
                own: index.own,
            })),
            None if ample => Err(Spoilt),
            None => Ok(None),
        }
    }
}

impl Index {
    fn new(goal: Goal, old: &[u8]) -> Self {
        let own = goal.shingling.shingles(old, &goal.digest);
        Self { decoder: Decoder::new(&own, goal.shingles), own, used: 0 }
    }
}

/// The evaluations that are worth a pass over a solution from `used` of them. Waiting for a batch
/// can cost that much air, so batches are small until the old file looks unrelated.
fn batch(used: usize, shingles: u64) -> usize {
    (used / if used as u64 > shingles / 2 { 16 } else { 64 }).max(1)
}
