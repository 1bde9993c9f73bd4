//! Counts the temporary files in use, so that a process can end at a moment when there are none.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

static HOLDS: Mutex<usize> = Mutex::new(0);
static RELEASED: Condvar = Condvar::new();

/// Runs `end` once no job in this process has a temporary file, and lets none make one meanwhile.
///
/// A program that is told to quit can end itself in there, and leave nothing behind.
pub fn when_tidy<T>(end: impl FnOnce() -> T) -> T {
    let _no_new_holds = RELEASED.wait_while(holds(), |holds| *holds > 0);
    end()
}

fn holds() -> MutexGuard<'static, usize> {
    HOLDS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// While one of these exists, [`when_tidy`] waits.
pub struct Hold(());

impl Hold {
    pub fn new() -> Self {
        *holds() += 1;
        Self(())
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        *holds() -= 1;
        RELEASED.notify_all();
    }
}
