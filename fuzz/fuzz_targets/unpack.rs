//! The packer and the unpacker, and the moving of operands.
#![no_main]

use shinglecast::fuzzing;
use shinglecast_fuzz as _;

#[derive(arbitrary::Arbitrary, Debug)]
enum Input<'a> {
    Pack { unit: &'a [u8], size: u16, cuts: &'a [u8], damage: Vec<(u16, u8)> },
    Operands { before: &'a [u8], pause: u16, after: &'a [u8] },
}

libfuzzer_sys::fuzz_target!(|input: Input| match input {
    Input::Pack { unit, size, cuts, damage } => {
        let string: Vec<u8> = unit.iter().cycle().take(usize::from(size) / 4).copied().collect();
        fuzzing::pack(string.into(), cuts, &damage);
    }
    Input::Operands { before, pause, after } => {
        fuzzing::operands([before, &vec![0; usize::from(pause % 4200)], after].concat().into())
    }
});
