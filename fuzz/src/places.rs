//! libFuzzer prints its coverage only if a sanitizer's runtime is there to name places in the code.
//! These two functions stand in for that, and name each place by its offset in the program.
//! `fuzz/coverage.py` turns the offsets into lines.

use std::ffi::{c_char, c_int, c_void};
use std::io::Write;

unsafe extern "C" {
    /// The linker puts this at the program's first byte.
    static __executable_start: u8;
}

/// # Safety
///
/// `name` must point to `room` bytes that are initialised and may be written.
#[unsafe(no_mangle)]
unsafe extern "C" fn __sanitizer_symbolize_pc(
    place: *const c_void,
    _format: *const c_char,
    name: *mut u8,
    room: usize,
) {
    // SAFETY: The caller promises this.
    let mut name = unsafe { std::slice::from_raw_parts_mut(name, room) };
    // libFuzzer gives the address after the one that it means, as if it were a return address.
    let offset = place.addr().wrapping_sub((&raw const __executable_start).addr() + 1);
    _ = write!(name, " {offset:#x}\0");
}

/// libFuzzer only asks whether this exists. It says that it has failed.
#[unsafe(no_mangle)]
extern "C" fn __sanitizer_get_module_and_offset_for_pc(
    _place: *const c_void,
    _module: *mut c_char,
    _room: usize,
    _offset: *mut *mut c_void,
) -> c_int {
    0
}
