//! The byte-stream reader must give back every byte once, and every intact packet whole.
#![no_main]

use std::io::{ErrorKind, Read};

use shinglecast::io::PacketReader;
use shinglecast_fuzz::common::forge;

#[derive(arbitrary::Arbitrary, Debug)]
enum Piece {
    Junk(Vec<u8>),
    Beginning { size: u16 },
    Packet { size: u16, fill: u8 },
    Cut { size: u8, kept: u8 },
}

/// Gives a few bytes at a time, and errors that must lose nothing.
struct Trickle<'a>(&'a [u8], std::iter::Cycle<std::slice::Iter<'a, u8>>);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        match self.1.next().map_or(usize::MAX, |&step| usize::from(step).pow(2)) {
            0 => Err(ErrorKind::WouldBlock.into()),
            1 => Err(ErrorKind::Interrupted.into()),
            step => (&mut self.0).take(step as u64).read(buffer),
        }
    }
}

fn packet(size: usize, fill: u8) -> Vec<u8> {
    let mut packet = [&forge::prefix(1, size)[..], &vec![fill; size - 5]].concat();
    forge::seal(&mut packet);
    packet
}

libfuzzer_sys::fuzz_target!(|input: (Vec<u8>, Vec<Piece>)| {
    let (mut steps, pieces) = input;
    steps.push(200);
    let (mut bytes, mut expected) = (Vec::new(), Vec::new());
    // This few cannot use up the reader's allowance for hashing in vain.
    for piece in pieces.into_iter().take(12) {
        match piece {
            Piece::Junk(junk) => bytes.extend(junk.into_iter().take(14)),
            Piece::Beginning { size } => bytes.extend(forge::prefix(1, size.into())),
            Piece::Cut { size, kept } => bytes
                .extend(packet(64 + usize::from(size), 0).into_iter().take(usize::from(kept) % 56)),
            Piece::Packet { size, fill } => {
                let size = usize::from(size).clamp(64, 65_000);
                expected.push((bytes.len(), size));
                bytes.extend(packet(size, fill));
            }
        }
    }
    let mut reader = PacketReader::new(Trickle(&bytes, steps.iter().cycle()), None);
    let (mut read, mut frames) = (0, Vec::new());
    loop {
        match reader.next_frame() {
            Ok(Some(frame)) => {
                assert!(bytes[read..].starts_with(frame));
                frames.push((read, frame.len()));
                read += frame.len();
            }
            Ok(None) => break,
            Err(error) => assert_eq!(error.kind(), ErrorKind::WouldBlock),
        }
    }
    assert_eq!(read, bytes.len());
    assert!(expected.iter().all(|packet| frames.contains(packet)));
});
