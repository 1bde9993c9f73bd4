//! Opening and closing archives, and splitting and joining programs.
#![no_main]

use shinglecast::fuzzing;

#[path = "../../tests/common/mod.rs"]
mod common;

const ARCHIVES: &[u8] = include_bytes!("../../tests/streams/archives.tar");

#[derive(arbitrary::Arbitrary, Debug)]
enum Start {
    Nothing,
    /// A part of one of the sample archives.
    Archive {
        number: u8,
        len: u16,
    },
    /// Some text as zlib's kin would compress it.
    Gzip {
        level: u8,
        unit: Vec<u8>,
        size: u16,
    },
    Library {
        is_arm: bool,
    },
}

#[derive(arbitrary::Arbitrary, Debug)]
struct Input<'a> {
    start: Start,
    archives: bool,
    edits: Vec<(u16, u8)>,
    damage: Vec<(u16, u8)>,
    end: &'a [u8],
}

libfuzzer_sys::fuzz_target!(|input: Input| {
    let mut file = match input.start {
        Start::Nothing => Vec::new(),
        Start::Archive { number, len } => {
            let headers = (0..ARCHIVES.len()).step_by(512);
            let mut headers =
                headers.filter(|at| ARCHIVES[at + 257..].starts_with(b"ustar")).cycle();
            let start = headers.nth(usize::from(number % 16)).unwrap() + 512;
            ARCHIVES[start..].iter().take(usize::from(len / 4)).copied().collect()
        }
        Start::Gzip { level, unit, size } => {
            let text = Vec::from_iter(unit.into_iter().cycle().take(usize::from(size / 16)));
            let (level, mut file) = (flate2::Compression::new(u32::from(level % 10)), Vec::new());
            std::io::copy(&mut flate2::read::GzEncoder::new(&text[..], level), &mut file).unwrap();
            file
        }
        Start::Library { is_arm } => common::library(is_arm, 30, 0),
    };
    file.extend(input.end);
    let len = file.len();
    input
        .edits
        .iter()
        .filter(|_| len > 0)
        .for_each(|&(at, byte)| file[usize::from(at) % len] = byte);
    fuzzing::pieces(file.into(), input.archives, &input.damage);
});
