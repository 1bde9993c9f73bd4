//! Finds a chunk's matches. Every decision here is part of the format, because a receiver must come
//! to the same record as the sender.

use super::PIECE;
use super::token::{LONGEST_MATCH, Match, START};
use super::window::{STEP, Window};

/// The bytes that are hashed to find a match in the chunk, and a short and a long one in the
/// dictionary.
const NEAR: usize = 3;
const SHORT: usize = 5;
const LONG: usize = 8;
const NEAR_BITS: u32 = 12;
/// One more would save 0.5%, and push the tables out of the second cache.
const DICTIONARY_BITS: u32 = 15;

/// Roughly the bits that a literal takes, and that a match takes by its origin. In the
/// dictionary, the short table's place is the nearest, so the others cost a little more.
const LITERAL_COST: i64 = 5;
const REPEAT_COST: i64 = 7;
const CHUNK_COST: i64 = 13;
const DICTIONARY_COST: i64 = 20;

pub(super) struct Matcher {
    pub(super) window: Window,
    /// Of the chunk parsed last.
    pub(super) matches: Vec<Match>,
    /// Places in the dictionary by their hash, the one entered last first.
    short: Box<[u16; 1 << DICTIONARY_BITS]>,
    long: Box<[[u16; 2]; 1 << DICTIONARY_BITS]>,
    /// Places in the chunk by their hash, plus `epoch`. What earlier chunks left here then lies
    /// before this one's start, which saves clearing the table.
    near: Box<[i32; 1 << NEAR_BITS]>,
    epoch: i32,
    /// For each place in the chunk, the one before it with the same hash, or 0.
    earlier: Vec<u32>,
    pieces: usize,
    passed: usize,
}

/// A possible match as one number, so that the best is found without branches. From the top: the
/// bits that it saves, its length up to [`STEP`], and its source.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Offer(i64);

impl Offer {
    #[inline(always)]
    fn new(len: usize, from: usize, cost: i64) -> Self {
        Self((len as i64 * LITERAL_COST - cost) << 32 | (len << 24 | from) as i64)
    }

    fn gain(self) -> i64 {
        self.0 >> 32
    }

    fn len(self) -> usize {
        (self.0 >> 24) as usize & 0xff
    }

    fn from(self) -> usize {
        self.0 as usize & 0xff_ffff
    }
}

impl Matcher {
    pub(super) fn new(dictionary: &[u8]) -> Self {
        let mut matcher = Self {
            window: Window::new(dictionary),
            matches: Vec::new(),
            short: table(),
            long: table(),
            near: table(),
            epoch: 0,
            earlier: Vec::new(),
            pieces: dictionary.len() / PIECE,
            passed: 0,
        };
        matcher.rewind();
        matcher
    }

    /// Enters all pieces, last to first. With [`Self::pass`], that makes the tables name the nearest
    /// places behind the chunk at hand, or else the nearest ahead.
    pub(super) fn rewind(&mut self) {
        (0..self.pieces).rev().for_each(|piece| self.enter(piece));
        self.passed = 0;
    }

    /// Enters those of the first `pieces` again that have not been yet.
    pub(super) fn pass(&mut self, pieces: usize) {
        while self.passed < pieces.min(self.pieces) {
            self.enter(self.passed);
            self.passed += 1;
        }
    }

    fn enter(&mut self, piece: usize) {
        for at in piece * PIECE..=(piece + 1) * PIECE - LONG {
            let word = self.window.word(at);
            self.short[hash(word, SHORT, DICTIONARY_BITS)] = at as u16;
            let long = &mut self.long[hash(word, LONG, DICTIONARY_BITS)];
            *long = [at as u16, long[0]];
        }
    }

    /// Puts `chunk` in the window, and finds its matches.
    pub(super) fn parse(&mut self, chunk: &[u8]) {
        self.load(chunk);
        let mut matches = std::mem::take(&mut self.matches);
        matches.clear();
        let end = START + chunk.len();
        let (mut at, mut done, mut distance) = (START, START, START);
        while at < end {
            if !self.is_promising(at, distance) {
                at += 1;
                continue;
            }
            let mut offer = self.best(at, end, distance);
            if offer.gain() <= 0 {
                at += 1;
                continue;
            }
            while offer.len() < STEP {
                let next = self.best(at + 1, end, distance);
                if next.gain() <= offer.gain() {
                    break;
                }
                (at, offer) = (at + 1, next);
            }
            let found = self.extend(offer, at, done, end);
            matches.push(found);
            distance = (found.to - found.from) as usize;
            done = (found.to + found.len) as usize;
            at = done;
        }
        self.matches = matches;
    }

    fn load(&mut self, chunk: &[u8]) {
        self.window.load(chunk);
        self.earlier.resize(self.earlier.len().max(chunk.len() + 1), 0);
        let (window, near, epoch) = (&self.window, &mut *self.near, self.epoch);
        for (at, earlier) in (START..).zip(&mut self.earlier[..chunk.len() + 1]) {
            let slot = &mut near[hash(window.word(at), NEAR, NEAR_BITS)];
            let before = std::mem::replace(slot, epoch + at as i32) - epoch;
            *earlier = if before >= START as i32 { before as u32 } else { 0 };
        }
        self.epoch += chunk.len() as i32 + 1;
    }

    /// A quick look that passes over most literals.
    #[inline(always)]
    fn is_promising(&self, at: usize, distance: usize) -> bool {
        let word = self.window.word(at);
        let agrees =
            |from: usize, len: usize| (self.window.word(from) ^ word) << (64 - 8 * len) == 0;
        agrees(at - distance, 2)
            | agrees(self.earlier[at - START] as usize, NEAR)
            | agrees(self.short[hash(word, SHORT, DICTIONARY_BITS)].into(), SHORT)
    }

    #[inline(always)]
    fn best(&self, at: usize, end: usize, distance: usize) -> Offer {
        let word = self.window.word(at);
        let offer = |from: usize, cost: i64| {
            Offer::new(self.window.agreement(from, at).min(end - at), from, cost)
        };
        let long = self.long[hash(word, LONG, DICTIONARY_BITS)];
        offer(at - distance, REPEAT_COST)
            .max(offer(self.earlier[at - START] as usize, CHUNK_COST))
            .max(offer(self.short[hash(word, SHORT, DICTIONARY_BITS)].into(), DICTIONARY_COST))
            .max(offer(long[0].into(), DICTIONARY_COST + 1))
            .max(offer(long[1].into(), DICTIONARY_COST + 3))
    }

    /// Lengthens a match at `to` as far as it goes: forwards to `end`, then backwards to `done`.
    #[inline(always)]
    fn extend(&self, offer: Offer, mut to: usize, done: usize, end: usize) -> Match {
        let (window, mut from, mut len) = (&self.window, offer.from(), offer.len());
        let (most, mut step) = ((end - to).min(LONGEST_MATCH), len);
        while step == STEP && len < most {
            step = window.agreement(from + len, to + len);
            len = most.min(len + step);
        }
        while to > done
            && from > 0
            && len < LONGEST_MATCH
            && window.byte(from - 1) == window.byte(to - 1)
        {
            (to, from, len) = (to - 1, from - 1, len + 1);
        }
        Match { to: to as u32, from: from as u32, len: len as u32 }
    }
}

/// A hash of the lowest `bytes` of `word`.
#[inline(always)]
fn hash(word: u64, bytes: usize, bits: u32) -> usize {
    (word.wrapping_mul(0x9e37_79b9_7f4a_7c15 << (64 - 8 * bytes)) >> (64 - bits)) as usize
}

fn table<T: Clone + Default, const N: usize>() -> Box<[T; N]> {
    vec![T::default(); N].try_into().ok().expect("it was made with this length")
}
