//! Seeded inputs, shared by the tests and the benchmarks.
#![allow(dead_code, reason = "each test program uses its own part")]

pub mod decodings;
pub mod forge;

/// Bytes that depend on the seed alone, in every release.
pub fn random(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes
}

/// `file` with `count` short stretches, evenly spread, replaced by others of another length.
pub fn edited(file: &[u8], count: usize, seed: u64) -> Vec<u8> {
    let step = file.len() / count;
    let mut new = Vec::with_capacity(file.len());
    for (i, noise) in random(seed, 32 * count).chunks(32).enumerate() {
        let part = &file[i * step..][..step];
        let at =
            usize::from(u16::from_le_bytes([noise[0], noise[1]])) * step.saturating_sub(20) / 65536;
        new.extend(
            [&part[..at], &noise[2..4 + usize::from(noise[2] % 28)], &part[step.min(at + 20)..]]
                .concat(),
        );
    }
    new.extend(&file[count * step..]);
    new
}

/// A few phrases in random order, so that the de Bruijn graph has a great many walks.
pub fn interleaved_repeats(seed: u64, phrases: usize) -> Vec<u8> {
    let book = random(seed, 8 * 4000);
    let phrase = |&choice: &u8| &book[usize::from(choice % 8) * 4000..][..4000];
    random(seed + 1, phrases).iter().flat_map(phrase).copied().collect()
}

/// Lines that compress about as well as a log does.
pub fn text(seed: u64, lines: usize) -> Vec<u8> {
    let line = |(n, noise): (usize, &[u8])| {
        format!("{n:08} sensor {} reads {} units\n", noise[0] % 8, noise[1])
    };
    random(seed, 2 * lines).chunks(2).enumerate().map(line).collect::<String>().into_bytes()
}

/// Something like x86 code: `functions` that call a few at the start, with `growth` bytes between.
pub fn program(seed: u64, functions: usize, growth: usize) -> Vec<u8> {
    let mut code = [text(seed, 100), vec![0x90; growth]].concat();
    for noise in random(seed, 48 * functions).chunks(12) {
        code.extend(noise[1..].iter().flat_map(|byte| [0x48, 0x89, 0xc0 | (byte % 8)]));
        let distance = 64 * i32::from(noise[0] % 32) - (code.len() as i32 + 5);
        code.extend([0xe8].into_iter().chain(distance.to_le_bytes()));
    }
    code
}
