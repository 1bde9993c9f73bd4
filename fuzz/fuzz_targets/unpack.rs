//! The packer and the unpacker, and the moving of operands.
#![no_main]

use shinglecast::fuzzing;

#[derive(arbitrary::Arbitrary, Debug)]
enum Input<'a> {
    Pack { unit: &'a [u8], size: u16, cuts: &'a [u8], damage: Vec<(u16, u8)> },
    Operands { bytes: &'a [u8], counts: [u8; 3] },
}

libfuzzer_sys::fuzz_target!(|input: Input| match input {
    Input::Pack { unit, size, cuts, damage } => {
        let string: Vec<u8> = unit.iter().cycle().take(usize::from(size) / 4).copied().collect();
        fuzzing::pack(string.into(), cuts, &damage);
    }
    Input::Operands { bytes, counts } => fuzzing::operands(bytes.to_vec().into(), counts),
});
