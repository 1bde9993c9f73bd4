//! Moves the addresses out of x86 code, to the end of the string.
//!
//! When code grows, the distances in calls, jumps and references to data change all through it,
//! and spoil nearly every chunk. Without them, the code that was not edited stays as it was. Calls
//! and references are written as the step from one target to the next, which changes only where
//! the two moved differently. So, unlike absolute addresses, this keeps an edit local.
//!
//! It keeps the size, and is reversible for any bytes at all.

use std::io;

use super::tape::{Input, Output};
use crate::storage::{Source, Spliced, Workspace};

/// The bytes of a distance, and those of them that are moved. The highest stays, and tells whether
/// the others went.
const OPERAND: usize = 4;
const MOVED: usize = 3;
pub(super) const CALL: u8 = 0xe8;
const JUMP: u8 = 0xe9;
/// What begins every opcode of two bytes.
const ESCAPE: u8 = 0x0f;

/// Each kind has a list of its own, because their targets move independently.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Call,
    Reference,
    Jump,
}

/// How many calls, references and jumps have been moved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Operands([u64; 3]);

impl Operands {
    /// Both ends keep a copy of a split file in scratch, so a sender splits none larger.
    pub(crate) const LARGEST_FILE: u64 = 1 << 30;

    /// `None` if a string of `size` bytes cannot have so many.
    pub(crate) fn new(counts: [u64; 3], size: u64) -> Option<Self> {
        let all = counts.into_iter().try_fold(0, u64::checked_add)?;
        (all <= size / (1 + OPERAND as u64)).then_some(Self(counts))
    }

    pub(crate) fn counts(self) -> [u64; 3] {
        self.0
    }

    /// `source` with its operands at the end.
    pub(crate) fn split(source: &dyn Source, workspace: &Workspace) -> io::Result<(Self, Spliced)> {
        let (mut input, mut code) = (Input::new(source, 0..source.size()), Output::new(workspace));
        let mut lists: [_; 3] = std::array::from_fn(|_| Output::new(workspace));
        let mut scan = Scan::new(source.size());
        while let Some(kind) = scan.next(&mut input, &mut code)? {
            let Some(operand @ [a, b, c, high]) = input.take()? else { break };
            if is_near(high) {
                lists[kind as usize].put(&scan.step(kind, [a, b, c]))?;
                code.put(&[high])?;
            } else {
                code.put(&[high, a, b, c])?;
            }
            scan.pass(&operand);
        }
        let counts = lists.each_ref().map(|list| list.size() / MOVED as u64);
        Ok((Self(counts), Output::concat([code].into_iter().chain(lists))?))
    }

    /// Undoes [`Self::split`]. `None` if `split` is not what that makes with these counts.
    pub(crate) fn join(
        self,
        split: &dyn Source,
        workspace: &Workspace,
    ) -> io::Result<Option<Spliced>> {
        let lens = self.0.map(|count| count * MOVED as u64);
        let Some(mut at) = split.size().checked_sub(lens.iter().sum()) else { return Ok(None) };
        let (mut code, mut output) = (Input::new(split, 0..at), Output::new(workspace));
        let mut lists = lens.map(|len| {
            at += len;
            Input::new(split, at - len..at)
        });
        let mut scan = Scan::new(split.size());
        while let Some(kind) = scan.next(&mut code, &mut output)? {
            let Some([high]) = code.take()? else { break };
            let low = if is_near(high) {
                lists[kind as usize].take()?.map(|step| scan.distance(kind, step))
            } else {
                code.take()?
            };
            let Some([a, b, c]) = low else { break };
            output.put(&[a, b, c, high])?;
            scan.pass(&[a, b, c, high]);
        }
        (output.size() == split.size()).then(|| Output::concat([output])).transpose()
    }
}

/// Whether a distance with this highest byte is likely to be one: up to 128 MiB either way.
fn is_near(high: u8) -> bool {
    (-8..8).contains(&(high as i8))
}

/// What follows `byte`, to judge by it and the two before.
fn kind([escape, opcode]: [u8; 2], byte: u8) -> Option<Kind> {
    // Comparisons, arithmetic with a constant, moves, `lea`, tests, and indirect calls.
    let refers = matches!(opcode, 0x39 | 0x3b | 0x80..=0x8d | 0xc6 | 0xc7 | 0xf6 | 0xff);
    match byte {
        CALL => Some(Kind::Call),
        JUMP => Some(Kind::Jump),
        _ => (is_relative(byte) && (refers || escape == ESCAPE)).then_some(Kind::Reference),
    }
}

/// Whether `byte`, as a ModR/M byte, addresses relative to the instruction.
fn is_relative(byte: u8) -> bool {
    byte & 0xc7 == 0x05
}

/// The first of `bytes` that [`kind`] may have something to say about.
fn next_suspect(bytes: &[u8]) -> Option<usize> {
    const EACH: u64 = u64::MAX / 255;
    // Only the lowest mark of a zero byte is exact, and only that one is used.
    let zeros = |word: u64| word.wrapping_sub(EACH) & !word & (0x80 * EACH);
    let marks = |word: &[u8; 8]| {
        let word = u64::from_le_bytes(*word);
        zeros(word & (0xfe * EACH) ^ (u64::from(CALL) * EACH))
            | zeros(word & (0xc7 * EACH) ^ (5 * EACH))
    };
    let (words, rest) = bytes.as_chunks();
    match words.iter().map(marks).enumerate().find(|&(_, marks)| marks != 0) {
        Some((word, marks)) => Some(8 * word + marks.trailing_zeros() as usize / 8),
        None => {
            let suspect = |&byte: &u8| matches!(byte, CALL | JUMP) || is_relative(byte);
            rest.iter().position(suspect).map(|at| 8 * words.len() + at)
        }
    }
}

/// A walk along the original string, which splitting and joining take alike.
struct Scan {
    at: u64,
    size: u64,
    before: [u8; 2],
    /// The last target of each kind, of which only the lowest three bytes count.
    targets: [u32; 3],
}

impl Scan {
    fn new(size: u64) -> Self {
        Self { at: 0, size, before: [0; 2], targets: [0; 3] }
    }

    /// Copies up to the next operand, or to the end of `input`.
    fn next(&mut self, input: &mut Input, output: &mut Output) -> io::Result<Option<Kind>> {
        loop {
            let bytes = input.peek()?;
            if bytes.is_empty() {
                return Ok(None);
            }
            let (mut len, mut found) = (0, None);
            while found.is_none() {
                let Some(suspect) = next_suspect(&bytes[len..]) else {
                    len = bytes.len();
                    break;
                };
                len += suspect + 1;
                let fits = self.at + (len + OPERAND) as u64 <= self.size;
                found = kind(self.after(&bytes[..len - 1]), bytes[len - 1]).filter(|_| fits);
            }
            output.put(&bytes[..len])?;
            self.pass(&bytes[..len]);
            input.skip(len);
            if found.is_some() {
                return Ok(found);
            }
        }
    }

    /// The last two bytes, once `bytes` have been passed.
    fn after(&self, bytes: &[u8]) -> [u8; 2] {
        match *bytes {
            [] => self.before,
            [last] => [self.before[1], last],
            [.., second, last] => [second, last],
        }
    }

    fn pass(&mut self, bytes: &[u8]) {
        (self.at, self.before) = (self.at + bytes.len() as u64, self.after(bytes));
    }

    /// What is written for this `distance`. Most jumps stay within their function, so theirs are
    /// best left as they are.
    fn step(&mut self, kind: Kind, distance: [u8; MOVED]) -> [u8; MOVED] {
        if kind == Kind::Jump {
            return distance;
        }
        let target = widen(distance).wrapping_add(self.at as u32);
        narrow(target.wrapping_sub(std::mem::replace(&mut self.targets[kind as usize], target)))
    }

    fn distance(&mut self, kind: Kind, step: [u8; MOVED]) -> [u8; MOVED] {
        if kind == Kind::Jump {
            return step;
        }
        let target = &mut self.targets[kind as usize];
        *target = target.wrapping_add(widen(step));
        narrow(target.wrapping_sub(self.at as u32))
    }
}

fn widen([a, b, c]: [u8; MOVED]) -> u32 {
    u32::from_le_bytes([a, b, c, 0])
}

fn narrow(value: u32) -> [u8; MOVED] {
    value.to_le_bytes().as_chunks().0[0]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::storage::{read_all, shared};

    /// As `docs/packing.md` tells it.
    fn plain_split(file: &[u8]) -> ([u64; 3], Vec<u8>) {
        let (mut code, mut lists, mut last) = (Vec::new(), [const { Vec::new() }; 3], [0; 2]);
        let mut at = 0;
        while at < file.len() {
            let back = |n: usize| at.checked_sub(n).map_or(0, |at| file[at]);
            let refers = back(2) == 0x0f
                || [0x39, 0x3b, 0xc6, 0xc7, 0xf6, 0xff].contains(&back(1))
                || (0x80..=0x8d).contains(&back(1));
            let list = [file[at] == 0xe8, file[at] & 0xc7 == 5 && refers, file[at] == 0xe9];
            code.push(file[at]);
            at += 1;
            let (Some(list), Some(&[a, b, c, high])) =
                (list.iter().position(|&is| is), file.get(at..at + 4))
            else {
                continue;
            };
            code.push(high);
            let mut value = i64::from_le_bytes([a, b, c, 0, 0, 0, 0, 0]);
            if (8..0xf8).contains(&high) {
                code.extend([a, b, c]);
            } else {
                if list < 2 {
                    let target = value + at as i64;
                    (value, last[list]) = (target - last[list], target);
                }
                lists[list].extend(&value.to_le_bytes()[..3]);
            }
            at += 4;
        }
        (lists.each_ref().map(|list| list.len() as u64 / 3), [code, lists.concat()].concat())
    }

    fn split(file: &[u8]) -> (Operands, Vec<u8>) {
        let (operands, split) =
            Operands::split(&*shared(file.to_vec()), &Workspace::default()).unwrap();
        (operands, read_all(&split).unwrap().into())
    }

    fn join(operands: Operands, split: &[u8]) -> Option<Vec<u8>> {
        let file = operands.join(&*shared(split.to_vec()), &Workspace::default()).unwrap();
        file.map(|file| read_all(&file).unwrap().into())
    }

    #[test]
    fn any_bytes_are_split_as_specified_and_joined_again() {
        let mut rng = fastrand::Rng::with_seed(1);
        let telling = [0xe8, 0xe9, 0x05, 0x3d, 0x0f, 0x8b, 0, 0xff, 7, 8, 0xf7, 0xf8];
        for len in (0..600).map(|len| len / 20).chain([65_535, 65_537, 400_000]) {
            let byte =
                |_| if rng.bool() { rng.u8(..) } else { telling[rng.usize(..telling.len())] };
            let mut file: Vec<u8> = (0..len).map(byte).collect();
            file.iter_mut().skip(100_000).take(200_000).for_each(|byte| *byte = 0);
            let (operands, mut split) = split(&file);
            assert!((operands.counts(), split.clone()) == plain_split(&file), "{len}");
            assert_eq!(Operands::new(operands.counts(), len as u64), Some(operands));
            assert!(join(operands, &split) == Some(file));

            // Whatever else joins at all is a file that splits to just that.
            rng.shuffle(&mut split[len / 2..]);
            let counts = operands.counts().map(|count| count + u64::from(rng.u8(..8) == 0));
            if let Some(file) = join(Operands(counts), &split) {
                assert!(self::split(&file) == (Operands(counts), split));
            }
        }
    }

    #[test]
    fn code_that_moves_away_from_its_targets_stays_the_same() {
        let calls = |padding: usize| {
            let mut file = vec![0x90; padding];
            for target in [40, 80, 120, 80, 40] {
                let distance = target - (file.len() as i32 + 5) - 1000;
                file.extend([0x55, CALL].into_iter().chain(distance.to_le_bytes()));
            }
            split(&file).1.split_off(padding)
        };
        assert_eq!(calls(0), calls(300));
    }
}
