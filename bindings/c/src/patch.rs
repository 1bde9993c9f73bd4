//! Patches.

use std::mem::MaybeUninit;

use crate::boundary::{borrow, hand_over};
use crate::status::Status;

/// A file compressed for receivers that hold one exact version, or for everybody.
pub struct Patch(pub(crate) engine::Patch);

/// Compresses the file `data` for receivers that hold exactly `base`, or for everybody if that is
/// empty. The zstd `level` is from 1 to 22, and 19 is usual.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn shinglecast_patch_new(
    base: *const u8,
    base_len: usize,
    data: *const u8,
    len: usize,
    level: i32,
    out: Option<&mut MaybeUninit<*mut Patch>>,
) -> Status {
    hand_over(out, || {
        // SAFETY: by the header's contract.
        let (base, new) = unsafe { (borrow(base, base_len, "base")?, borrow(data, len, "data")?) };
        Ok(Some(Patch(engine::Patch::new(base, new, level, |_| {})?)))
    })
}

/// Frees a patch. Null is allowed.
#[unsafe(no_mangle)]
pub extern "C" fn shinglecast_patch_free(patch: Option<Box<Patch>>) {
    drop(patch);
}
