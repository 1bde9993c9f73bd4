//! Status codes, and the message of each thread's last failure.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::fmt::Display;

use engine::{InvalidKey, LimitError, PatchError, SendError};

/// How a call ended. Later releases may add codes.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// It did what was asked.
    Ok = 0,
    /// A pointer that must not be null was.
    NullPointer = 1,
    /// The caller's buffer is too small. Nothing was written or used up.
    ShortBuffer = 2,
    /// A value is out of range, or options do not go together.
    InvalidArgument = 3,
    /// A large buffer could not be had, or the compressor failed. Where memory is exhausted
    /// altogether, the process aborts.
    Failed = 4,
    /// A fault in the library. Free the handle, and do not use it again.
    Panic = 5,
}

pub(crate) struct Failure(Status, String);

pub(crate) type Outcome<T = ()> = Result<T, Failure>;

thread_local! {
    static LAST: RefCell<CString> = RefCell::default();
}

impl Failure {
    pub(crate) fn new(status: Status, message: impl Display) -> Self {
        Self(status, message.to_string())
    }

    /// Keeps the message for `shinglecast_last_error`.
    pub(crate) fn report(self) -> Status {
        let message = CString::new(self.1.replace('\0', " ")).unwrap_or_default();
        // A thread that is ending has no place for it, and nobody to read it.
        let _ = LAST.try_with(|last| last.replace(message));
        self.0
    }
}

impl From<LimitError> for Failure {
    fn from(error: LimitError) -> Self {
        Self::new(Status::InvalidArgument, error)
    }
}

impl From<InvalidKey> for Failure {
    fn from(error: InvalidKey) -> Self {
        Self::new(Status::InvalidArgument, error)
    }
}

impl From<SendError> for Failure {
    fn from(error: SendError) -> Self {
        let failed = matches!(error, SendError::Storage(_));
        Self::new(if failed { Status::Failed } else { Status::InvalidArgument }, error)
    }
}

impl From<PatchError> for Failure {
    fn from(error: PatchError) -> Self {
        let invalid = matches!(error, PatchError::Limit(_));
        Self::new(if invalid { Status::InvalidArgument } else { Status::Failed }, error)
    }
}

/// Why this thread's last failed call failed, in UTF-8. It is never null, and is valid until the
/// thread's next failure.
#[unsafe(no_mangle)]
pub extern "C" fn shinglecast_last_error() -> *const c_char {
    LAST.try_with(|last| last.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}
