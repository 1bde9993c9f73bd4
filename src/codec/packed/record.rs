//! One chunk to its record and back, with the codes that a segment's dictionary gives.
//!
//! A record depends on the chunk, on the dictionary and on which piece comes last before the chunk
//! begins, and on nothing else. It tells where it ends.

use std::hint::select_unpredictable;

use super::bits::{BitReader, BitWriter, Bits};
use super::huffman::Code;
use super::matcher::Matcher;
use super::token::{
    self, After, Bucketed, END, LENGTH_BUCKETS, LENGTH_FLOORS, MATCH, Origin, PLACE_FLOORS, PLACES,
    SHORTEST_MATCH, START, STORED, SYMBOLS, Sink,
};
use super::window::Window;
use super::{LONGEST_CHUNK, PIECE};

/// The bits in which a stored chunk has its length.
const STORED_LENGTH: u32 = LONGEST_CHUNK.ilog2();
/// The most by which a record is longer than its chunk, before it is padded.
pub(super) const MOST_GROWTH: usize = 7;
/// A chunk passes the pieces on both sides of its start.
const AHEAD: usize = 2;
/// A symbol weighs this much for each time that it was seen, and 1 more.
const SEEN: u32 = 4;
/// The most pieces on which the codes are trained. Twice as many would save 0.2%.
const TRAINING: usize = 256;

/// A record is padded to a multiple of this, so that one byte can tell its length.
pub(super) fn unit(chunk: usize) -> usize {
    (chunk + MOST_GROWTH).div_ceil(u8::MAX.into())
}

/// The place from which matches in the dictionary are counted back, once it has `passed` so many
/// pieces.
fn cursor(passed: usize) -> u16 {
    (passed * PIECE) as u16
}

struct Codes {
    symbols: [Code<SYMBOLS>; 2],
    /// For matches in the chunk, and in the dictionary.
    places: [Code<PLACES>; 2],
}

struct Weights {
    symbols: [[u32; SYMBOLS]; 2],
    places: [[u32; PLACES]; 2],
}

impl Sink for Weights {
    fn symbol(&mut self, after: After, symbol: usize, _: Bits) {
        self.symbols[after as usize][symbol] += SEEN;
    }

    fn place(&mut self, origin: Origin, place: Bucketed) {
        self.places[usize::from(origin == Origin::Dictionary)][place.symbol] += SEEN;
    }
}

impl Codes {
    /// Packs each piece against the others, and counts what that takes.
    fn train(dictionary: &[u8], matcher: &mut Matcher) -> Box<Self> {
        let mut weights = Weights { symbols: [[1; SYMBOLS]; 2], places: [[1; PLACES]; 2] };
        let step = dictionary.len().div_ceil(TRAINING * PIECE).max(1);
        for (number, piece) in dictionary.chunks_exact(PIECE).enumerate().step_by(step) {
            // Inverted, a piece does not find itself, and the search needs no exception for it.
            let invert = |window: &mut Window| {
                let own = &mut window.bytes_mut()[number * PIECE..][..PIECE];
                own.iter_mut().for_each(|byte| *byte = !*byte);
            };
            matcher.pass(number);
            invert(&mut matcher.window);
            matcher.parse(piece);
            invert(&mut matcher.window);
            let window = &matcher.window.bytes()[..START + PIECE];
            token::spell(window, &matcher.matches, cursor(number), &mut weights);
        }
        Box::new(Self {
            symbols: weights.symbols.each_ref().map(Code::new),
            places: weights.places.each_ref().map(Code::new),
        })
    }
}

struct Encoder<'a> {
    codes: &'a Codes,
    writer: BitWriter<'a>,
}

impl Sink for Encoder<'_> {
    #[inline(always)]
    fn symbol(&mut self, after: After, symbol: usize, extra: Bits) {
        self.writer.put(self.codes.symbols[after as usize].word(symbol), extra);
    }

    #[inline(always)]
    fn place(&mut self, origin: Origin, place: Bucketed) {
        let code = &self.codes.places[usize::from(origin == Origin::Dictionary)];
        self.writer.put(code.word(place.symbol), place.extra);
    }
}

/// Packs the chunks of one segment. Any may be left out, but they must come in order.
pub(super) struct Packer {
    codes: Box<Codes>,
    matcher: Matcher,
    buffer: Vec<u8>,
}

impl Packer {
    pub(super) fn new(dictionary: &[u8]) -> Self {
        let mut matcher = Matcher::new(dictionary);
        let codes = Codes::train(dictionary, &mut matcher);
        matcher.rewind();
        Self { codes, matcher, buffer: Vec::new() }
    }

    /// Appends the record of `chunk`, which begins at or after `piece` and before the next.
    /// Returns its length in [units](unit).
    pub(super) fn pack(&mut self, chunk: &[u8], piece: usize, out: &mut Vec<u8>) -> u8 {
        self.matcher.pass(piece + AHEAD);
        self.matcher.parse(chunk);
        // A match of two bytes takes at most 86 bits, and the end 32.
        self.buffer.resize(self.buffer.len().max(6 * chunk.len() + 4 + BitWriter::SLACK), 0);
        let mut encoder = Encoder { codes: &self.codes, writer: BitWriter::new(&mut self.buffer) };
        let window = &self.matcher.window.bytes()[..START + chunk.len()];
        token::spell(window, &self.matcher.matches, cursor(piece + AHEAD), &mut encoder);
        let coded = encoder.writer.finish();

        let (start, stored) = (out.len(), self.codes.symbols[After::Literal as usize].word(STORED));
        if coded <= (stored.count + STORED_LENGTH).div_ceil(8) as usize + chunk.len() {
            out.extend_from_slice(&self.buffer[..coded]);
        } else {
            let mut writer = BitWriter::new(&mut self.buffer);
            writer.put(stored, Bits { value: chunk.len() as u32 - 1, count: STORED_LENGTH });
            let head = writer.finish();
            out.extend(self.buffer[..head].iter().chain(chunk));
        }
        let units = (out.len() - start).div_ceil(unit(chunk.len()));
        out.resize(start + units * unit(chunk.len()), 0);
        units as u8
    }
}

/// Unpacks the records of one segment, in any order.
pub(super) struct Unpacker {
    codes: Box<Codes>,
    window: Window,
}

impl Unpacker {
    pub(super) fn new(dictionary: &[u8]) -> Self {
        let mut matcher = Matcher::new(dictionary);
        Self { codes: Codes::train(dictionary, &mut matcher), window: matcher.window }
    }

    /// Takes a record off `packed`. `None` unless it is a chunk of 1 to `most` bytes.
    pub(super) fn unpack<'a, 'b: 'a>(
        &'a mut self,
        packed: &mut &'b [u8],
        piece: usize,
        most: usize,
    ) -> Option<&'a [u8]> {
        let (codes, window, most) = (&*self.codes, &mut self.window, most.min(LONGEST_CHUNK));
        let mut reader = BitReader::new(packed);
        let (mut at, mut distance) = (START, START);
        let mut code = &codes.symbols[After::Literal as usize];
        let (chunk, len) = loop {
            let mut symbol = code.take(&mut reader);
            while symbol < MATCH && at <= START + most {
                window.set(at, symbol as u8);
                at += 1;
                symbol = codes.symbols[After::Literal as usize].take(&mut reader);
            }
            if at > START + most {
                return None;
            } else if symbol < END {
                let floor = LENGTH_FLOORS[symbol % LENGTH_BUCKETS];
                let len = SHORTEST_MATCH + (floor.value + reader.take(floor.count)) as usize;
                reader.refill();
                // The origins come in no order, so a place is read for each and dropped for a repeat.
                let origin = (symbol - MATCH) / LENGTH_BUCKETS;
                let repeat = origin == Origin::Repeat as usize;
                let far = origin == Origin::Dictionary as usize;
                let (symbol, count) = codes.places[usize::from(far)].read(reader.peek());
                let floor = PLACE_FLOORS[symbol];
                let place =
                    floor.value + ((reader.peek() >> count) as u32 & ((1 << floor.count) - 1));
                reader.skip(select_unpredictable(repeat, 0, count + floor.count));
                let from = usize::from(cursor(piece + AHEAD).wrapping_sub(place as u16));
                let named = select_unpredictable(far, at - from, place as usize + 1);
                distance = select_unpredictable(repeat, distance, named);
                if distance > at {
                    return None;
                }
                window.copy(at - distance, at, len);
                (at, code) = (at + len, &codes.symbols[After::Match as usize]);
            } else if symbol == END {
                break (&window.bytes()[START..at], reader.consumed());
            } else if at == START {
                let len = reader.take(STORED_LENGTH) as usize + 1;
                let end = reader.consumed() + len;
                break (packed.get(end - len..end)?, end);
            } else {
                return None;
            }
        };
        *packed = packed.get(len.next_multiple_of(unit(chunk.len()))..)?;
        (1..=most).contains(&chunk.len()).then_some(chunk)
    }
}
