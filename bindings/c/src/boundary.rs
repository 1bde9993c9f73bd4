//! From C's pointers to Rust's values, and from failures and panics to status codes.
//!
//! # Safety
//!
//! Each function here checks for null and otherwise relies on the header's contract: a pointer is
//! valid for its stated length, and nobody else uses it during the call. What is borrowed does not
//! outlive the call.

use std::ffi::{CStr, c_char};
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind};

use engine::Bytes;

use crate::status::{Failure, Outcome, Status};

pub(crate) fn guard(call: impl FnOnce() -> Outcome) -> Status {
    let panicked = |_| Err(Failure::new(Status::Panic, "a fault in the library"));
    let outcome = catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(panicked);
    outcome.map_or_else(Failure::report, |()| Status::Ok)
}

pub(crate) fn given<T>(pointer: Option<T>, name: &str) -> Outcome<T> {
    pointer.ok_or_else(|| Failure::new(Status::NullPointer, format_args!("{name} is null")))
}

/// Sets `out` to what `make` makes, or to null if it makes nothing or fails.
pub(crate) fn hand_over<T>(
    out: Option<&mut MaybeUninit<*mut T>>,
    make: impl FnOnce() -> Outcome<Option<T>>,
) -> Status {
    guard(|| {
        let out = given(out, "out")?.write(std::ptr::null_mut());
        make().map(|made| made.into_iter().for_each(|made| *out = Box::into_raw(Box::new(made))))
    })
}

pub(crate) unsafe fn borrow<'a>(data: *const u8, len: usize, name: &str) -> Outcome<&'a [u8]> {
    if len == 0 {
        return Ok(&[]);
    } else if isize::try_from(len).is_err() {
        return Err(Failure::new(Status::InvalidArgument, format_args!("{name} is too long")));
    }
    given((!data.is_null()).then_some(()), name)?;
    // SAFETY: it is not null, and the caller vouches for `len` bytes.
    Ok(unsafe { std::slice::from_raw_parts(data, len) })
}

/// A copy, or a failure where Rust would abort for lack of memory.
pub(crate) fn own(bytes: &[u8]) -> Outcome<Bytes> {
    let mut copy = Vec::new();
    copy.try_reserve_exact(bytes.len()).map_err(|error| Failure::new(Status::Failed, error))?;
    copy.extend_from_slice(bytes);
    Ok(copy.into())
}

pub(crate) unsafe fn bytes_32(data: *const u8, name: &str) -> Outcome<[u8; 32]> {
    // SAFETY: the caller vouches for 32 bytes, unless it is null.
    given(unsafe { data.cast::<[u8; 32]>().as_ref() }, name).copied()
}

pub(crate) unsafe fn text<'a>(text: *const c_char, name: &str) -> Outcome<&'a str> {
    given((!text.is_null()).then_some(()), name)?;
    // SAFETY: it is not null, and the caller vouches that it ends in a zero.
    let text = unsafe { CStr::from_ptr(text) }.to_str();
    text.map_err(|_| Failure::new(Status::InvalidArgument, format_args!("{name} is not UTF-8")))
}

/// The first `len` bytes of a buffer of `capacity`, which need not be initialised.
pub(crate) unsafe fn room<'a>(
    buffer: *mut u8,
    capacity: usize,
    len: usize,
) -> Outcome<&'a mut [MaybeUninit<u8>]> {
    given((!buffer.is_null() || capacity == 0).then_some(()), "buffer")?;
    if capacity < len {
        let message = format_args!("the buffer has {capacity} bytes, but {len} are needed");
        return Err(Failure::new(Status::ShortBuffer, message));
    } else if len == 0 {
        return Ok(&mut []);
    }
    // SAFETY: it is not null, and the caller vouches for `capacity` bytes, which is at least `len`.
    Ok(unsafe { std::slice::from_raw_parts_mut(buffer.cast(), len) })
}
