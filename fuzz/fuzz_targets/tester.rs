//! The uniqueness tester against brute force, and on longer strings against the obstructions.
#![no_main]

use shinglecast::uniqueness::is_uniquely_decodable;
use shinglecast_fuzz::common::decodings::{by_brute_force, by_obstructions};

libfuzzer_sys::fuzz_target!(|input: (u8, u8, &[u8])| {
    let (q, letters) = (2 + usize::from(input.0 % 3), 1 + input.1 % 12);
    let text: Vec<u8> = input.2.iter().take(200).map(|byte| byte % letters).collect();
    let short = &text[..text.len().min(20)];
    assert_eq!(is_uniquely_decodable(short, q), by_brute_force(short, q));
    assert_eq!(is_uniquely_decodable(&text, 2), by_obstructions(&text, letters));
});
