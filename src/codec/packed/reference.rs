//! The packer as `docs/packing.md` tells it, with no care for speed and no code from the real one.

use std::collections::HashMap;

const CHUNK: usize = 65536;

/// Where in a record a symbol stands, which says the code that it is written in.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Table {
    AfterLiteral,
    AfterMatch,
    ChunkPlace,
    DictionaryPlace,
}

/// A symbol of a table, and its extra bits.
type Token = (Table, usize, Vec<bool>);
type Codes = HashMap<Table, Vec<Vec<bool>>>;

/// The base, the lengths and the packed string.
pub(super) fn layers(string: &[u8], lens: &[u32]) -> [Vec<u8>; 3] {
    let pieces: Vec<&[u8]> = string.chunks(6007).filter_map(|period| period.get(..128)).collect();
    let count = pieces.len().div_ceil(512).max(1);
    let (mut lengths, mut directory, mut records) = (Vec::new(), Vec::new(), Vec::new());
    let mut offset = 0;
    for segment in 0..count {
        let (first, next) = (segment * pieces.len() / count, (segment + 1) * pieces.len() / count);
        let dictionary = pieces[first..next].concat();
        let codes = train(&dictionary);
        let (mut index, before) = (Index::new(&dictionary), [offset, records.len()]);
        while offset < if segment + 1 == count { string.len() } else { next * 6007 } {
            let chunk = &string[offset..][..lens[lengths.len()] as usize];
            let tokens = index.tokens(chunk, offset / 6007 - first + 2);
            let coded = write(&tokens, &codes);
            let head = (Table::AfterLiteral, 353, bits(chunk.len() - 1, 20));
            let stored = [&write(&[head], &codes), chunk].concat();
            let mut record = if coded.len() <= stored.len() { coded } else { stored };
            let unit = (chunk.len() + 7).div_ceil(255);
            record.resize(record.len().next_multiple_of(unit), 0);
            lengths.push(u8::try_from(record.len() / unit).unwrap());
            records.extend(record);
            offset += chunk.len();
        }
        for len in [offset - before[0], records.len() - before[1]] {
            directory.extend((len as u32).to_le_bytes());
        }
    }
    [pieces.concat(), lengths, [directory, records].concat()]
}

struct Index {
    window: Vec<u8>,
    pieces: usize,
    passed: usize,
    /// All places that were entered, in that order, by the bytes hashed and the hash.
    places: HashMap<(usize, u64), Vec<usize>>,
}

impl Index {
    fn new(dictionary: &[u8]) -> Self {
        let mut window = dictionary.to_vec();
        window.resize(CHUNK + 8, 0);
        let mut index =
            Self { window, pieces: dictionary.len() / 128, passed: 0, places: HashMap::new() };
        (0..index.pieces).rev().for_each(|piece| index.enter(piece));
        index
    }

    fn hash(&self, at: usize, bytes: usize, bits: u32) -> u64 {
        let value = self.window[at..at + bytes].iter().rev().fold(0, |v, &b| v << 8 | u64::from(b));
        (value << (64 - 8 * bytes)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - bits)
    }

    fn enter(&mut self, piece: usize) {
        for at in (piece * 128..).take(121) {
            for bytes in [5, 8] {
                self.places.entry((bytes, self.hash(at, bytes, 15))).or_default().push(at);
            }
        }
    }

    fn pass(&mut self, pieces: usize) {
        for piece in self.passed..pieces.min(self.pieces) {
            self.enter(piece);
            self.passed += 1;
        }
    }

    /// The place entered last but `back` under the hash of the bytes at `at`.
    fn latest(&self, at: usize, bytes: usize, back: usize) -> usize {
        let places = self.places.get(&(bytes, self.hash(at, bytes, 15)));
        places.and_then(|places| places.iter().rev().nth(back)).map_or(0, |&place| place)
    }

    fn tokens(&mut self, chunk: &[u8], passed: usize) -> Vec<Token> {
        self.pass(passed);
        self.window.truncate(CHUNK);
        self.window.extend(chunk.iter().chain(&[0; 16]));
        let (window, end) = (&self.window, CHUNK + chunk.len());
        let mut seen = HashMap::new();
        let near: Vec<usize> =
            (CHUNK..=end).map(|at| seen.insert(self.hash(at, 3, 12), at).unwrap_or(0)).collect();
        let agree = |from: usize, to: usize, most: usize| {
            (0..most).take_while(|i| window[from + i] == window[to + i]).count()
        };
        let sources = |at: usize, distance: usize| {
            let [short, long, second] =
                [(5, 0), (8, 0), (8, 1)].map(|(n, b)| self.latest(at, n, b));
            [(at - distance, 7), (near[at - CHUNK], 13), (short, 20), (long, 21), (second, 23)]
        };
        let best = |at: usize, distance: usize| {
            let offers = sources(at, distance).map(|(from, cost)| {
                let len = agree(from, at, 16.min(end - at));
                (5 * len as i32 - cost, len, from)
            });
            offers.into_iter().max().unwrap()
        };

        let (mut tokens, mut table) = (Vec::new(), Table::AfterLiteral);
        let literals = |tokens: &mut Vec<Token>, table: &mut Table, bytes: &[u8]| {
            for &byte in bytes {
                tokens.push((*table, byte.into(), Vec::new()));
                *table = Table::AfterLiteral;
            }
        };
        let (mut at, mut done, mut distance) = (CHUNK, CHUNK, CHUNK);
        while at < end {
            let mut looks = sources(at, distance).into_iter().zip([2, 3, 5]);
            if !looks.any(|((from, _), n)| agree(from, at, n) == n) || best(at, distance).0 <= 0 {
                at += 1;
                continue;
            }
            while best(at, distance).1 < 16 && best(at + 1, distance).0 > best(at, distance).0 {
                at += 1;
            }
            let mut from = best(at, distance).2;
            let mut len = agree(from, at, 257.min(end - at));
            while at > done && from > 0 && len < 257 && window[from - 1] == window[at - 1] {
                (at, from, len) = (at - 1, from - 1, len + 1);
            }
            literals(&mut tokens, &mut table, &window[done..at]);
            let (origin, place) = match from {
                _ if at - from == distance => (0, None),
                CHUNK.. => (1, Some((Table::ChunkPlace, at - from - 1))),
                _ => (2, Some((Table::DictionaryPlace, (CHUNK + passed * 128 - from) % CHUNK))),
            };
            let (symbol, extra) = bucket(len - 2, 16);
            tokens.push((table, 256 + 32 * origin + symbol, extra));
            tokens.extend(place.map(|(table, n)| (table, bucket(n, 8).0, bucket(n, 8).1)));
            (table, distance, done) = (Table::AfterMatch, at - from, at + len);
            at = done;
        }
        literals(&mut tokens, &mut table, &window[done..end]);
        tokens.push((table, 352, Vec::new()));
        tokens
    }
}

fn train(dictionary: &[u8]) -> Codes {
    let (mut index, mut counts) = (Index::new(dictionary), HashMap::new());
    for piece in (0..index.pieces).step_by(if index.pieces > 256 { 2 } else { 1 }) {
        let own = piece * 128..(piece + 1) * 128;
        index.pass(piece);
        index.window[own.clone()].iter_mut().for_each(|byte| *byte ^= 255);
        for (table, symbol, _) in index.tokens(&dictionary[own.clone()], piece) {
            *counts.entry((table, symbol)).or_insert(0) += 1;
        }
        index.window[own.clone()].copy_from_slice(&dictionary[own]);
    }
    let code = |(table, symbols): (Table, usize)| {
        let weight = |symbol| 1 + 4 * counts.get(&(table, symbol)).unwrap_or(&0);
        (table, huffman(&(0..symbols).map(weight).collect::<Vec<_>>()))
    };
    let tables =
        [Table::AfterLiteral, Table::AfterMatch, Table::ChunkPlace, Table::DictionaryPlace];
    tables.into_iter().zip([354, 354, 76, 76]).map(code).collect()
}

/// Each symbol's word.
pub(super) fn huffman(weights: &[u32]) -> Vec<Vec<bool>> {
    let mut trees: Vec<(u32, Vec<usize>)> =
        (0..).zip(weights).map(|(s, &w)| (w, vec![s])).collect();
    let mut depths = vec![0; weights.len()];
    while trees.len() > 1 {
        trees.sort_by_key(|tree| tree.0);
        let (a, b) = (trees.remove(0), trees.remove(0));
        trees.push((a.0 + b.0, [a.1, b.1].concat()));
        trees.last().unwrap().1.iter().for_each(|&symbol| depths[symbol] += 1);
    }
    let (mut words, mut next) = (vec![Vec::new(); weights.len()], 0);
    for depth in 1..=32 {
        next *= 2;
        for symbol in (0..weights.len()).filter(|&symbol| depths[symbol] == depth) {
            words[symbol] = bits(next, depth).into_iter().rev().collect();
            next += 1;
        }
    }
    words
}

/// The first `exact` buckets hold one number. Then their width doubles every four.
fn bucket(number: usize, exact: usize) -> (usize, Vec<bool>) {
    let width = |bucket: usize| bucket.checked_sub(exact).map_or(1, |n| (exact / 4) << (n / 4));
    let (mut bucket, mut rest) = (0, number);
    while rest >= width(bucket) {
        rest -= width(bucket);
        bucket += 1;
    }
    (bucket, bits(rest, width(bucket).ilog2() as usize))
}

fn bits(number: usize, count: usize) -> Vec<bool> {
    (0..count).map(|bit| number >> bit & 1 == 1).collect()
}

fn write(tokens: &[Token], codes: &Codes) -> Vec<u8> {
    let bits =
        tokens.iter().flat_map(|(table, symbol, extra)| codes[table][*symbol].iter().chain(extra));
    let bits: Vec<bool> = bits.copied().collect();
    bits.chunks(8).map(|byte| byte.iter().rev().fold(0, |v, &bit| v << 1 | u8::from(bit))).collect()
}
