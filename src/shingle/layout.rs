//! The layout of the new file: the stretches that the old file holds, and the holes between them.

use std::ops::Range;

use super::chunks::{self, CHUNK_BITS, HashedMap};
use crate::reconcile::Element;

/// How much must agree before a chunk of the old file is taken for one of the new.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trust {
    /// Length and fingerprint.
    Chunk,
    /// The whole shingle, vertices included: for when a fingerprint may have matched falsely.
    Shingle,
}

pub(crate) struct Layout {
    held: Vec<Held>,
    /// In order, and never adjacent.
    pub(crate) holes: Vec<Range<u64>>,
    pub(crate) size: u64,
}

struct Held {
    new_offset: u64,
    old: Range<usize>,
}

impl Layout {
    /// Lays out the chunks of `walk`, given the old file's shingles in order.
    pub(crate) fn new(walk: &[Element], own: &[Element], trust: Trust) -> Self {
        let description = |shingle: Element| shingle.get() as u64 & ((1 << CHUNK_BITS) - 1);
        let key = |shingle: Element| match trust {
            Trust::Chunk => description(shingle),
            Trust::Shingle => shingle.get() as u64 ^ (shingle.get() >> 64) as u64,
        };
        let agree = |a: Element, b: Element| {
            description(a) == description(b) && (trust == Trust::Chunk || a == b)
        };
        let mut offsets = Vec::with_capacity(own.len());
        let mut places = HashedMap::with_capacity_and_hasher(own.len(), <_>::default());
        let mut offset = 0;
        for (place, &shingle) in own.iter().enumerate() {
            places.insert(key(shingle), place);
            offsets.push(offset);
            offset += chunks::length(shingle) as usize;
        }

        let mut layout = Self { held: Vec::new(), holes: Vec::new(), size: 0 };
        let mut next = 0;
        for &shingle in walk {
            // Most chunks follow the one before in the old file too, which saves the look-up.
            let fits = |&place: &usize| own.get(place).is_some_and(|&own| agree(own, shingle));
            let place =
                Some(next).filter(fits).or_else(|| places.get(&key(shingle)).copied().filter(fits));
            next = place.map_or(next, |place| place + 1);
            layout.append(place.map(|place| offsets[place]), chunks::length(shingle));
        }
        layout
    }

    fn append(&mut self, old_offset: Option<usize>, len: u64) {
        let start = self.size;
        self.size += len;
        match (old_offset, self.held.last_mut(), self.holes.last_mut()) {
            (Some(offset), Some(last), _)
                if last.old.end == offset && last.new_offset + last.old.len() as u64 == start =>
            {
                last.old.end += len as usize;
            }
            (Some(offset), ..) => {
                self.held.push(Held { new_offset: start, old: offset..offset + len as usize })
            }
            (None, _, Some(last)) if last.end == start => last.end = self.size,
            (None, ..) => self.holes.push(start..self.size),
        }
    }

    /// Copies everything but the holes from `old` into `new`.
    pub(crate) fn copy_held(&self, old: &[u8], new: &mut [u8]) {
        for held in &self.held {
            new[held.new_offset as usize..][..held.old.len()]
                .copy_from_slice(&old[held.old.clone()]);
        }
    }
}
