//! Side streams: a patch each, under a manifest of its own.
//!
//! A lane added later would change the main stream, and what receivers had heard would no longer
//! count. A side stream leaves it as it is, and only takes turns with it.

use super::patches::Frame;
use super::stream::Stream;
use super::{SendError, SendOptions, mix};
use crate::limits::{self, MAX_PATCHES};
use crate::patch::Patch;
use crate::wire::{BaseId, Envelope, Manifest};

/// The main stream's share of the air, against which those of patches are given.
const MAIN_SHARE: u64 = 100;
/// 2^32 divided by the golden ratio.
const GOLDEN: u32 = 0x9e37_79b9;

pub(super) struct Sides {
    about: Manifest,
    envelope: Envelope,
    options: SendOptions,
    streams: Vec<(Option<BaseId>, Stream)>,
    turn: u32,
}

impl Sides {
    /// `about` is the main stream's manifest but for its lanes.
    pub(super) fn new(about: Manifest, envelope: Envelope, mut options: SendOptions) -> Self {
        options.patches.clear();
        let turn = options.start.unwrap_or_default();
        Self { about, envelope, options, streams: Vec::new(), turn }
    }

    pub(super) fn add(&mut self, patch: &Patch) -> Result<(), SendError> {
        let frame = Frame::of(patch, &self.about.version.digest)?;
        let place = self.streams.iter().position(|(base, _)| *base == frame.base);
        let count = self.streams.len() + usize::from(place.is_none());
        limits::check("the number of side patches", count, 0..=MAX_PATCHES)?;
        let room = self.envelope.room() as u16;
        let draft = Manifest { lanes: vec![frame.lane(room)?], ..self.about.clone() };
        let len = draft.to_bytes(|text| self.options.signature(text)).len() as u64;
        let symbol = mix::manifest_width(len, patch.size(), room.into());
        let width = room - u16::from(symbol);
        let lanes = vec![(frame.lane(width)?, frame.feed(width, &self.options.workspace)?)];
        let stream = Stream::new((&self.about, symbol), lanes, self.envelope, &self.options)?;
        match place {
            Some(place) => self.streams[place].1 = stream,
            None => self.streams.push((frame.base, stream)),
        }
        Ok(())
    }

    /// The side stream whose turn it is, or `None` for the main one. Multiples of the golden ratio
    /// give each its share of any stretch of packets, and of those that a periodic loss leaves.
    pub(super) fn next_turn(&mut self) -> Option<&mut Stream> {
        self.turn = self.turn.wrapping_add(GOLDEN);
        let share = u64::from(self.options.patch_share);
        let point = (u64::from(self.turn) * (MAIN_SHARE + share * self.streams.len() as u64)) >> 32;
        let side = point.checked_sub(MAIN_SHARE)? / share;
        self.streams.get_mut(side as usize).map(|(_, stream)| stream)
    }
}
