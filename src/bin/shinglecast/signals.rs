//! Puts off Ctrl-C and its kin while a temporary file exists, so that they never leave one.
//!
//! All threads block these signals. One thread waits for them and, once nothing is held, lets
//! each take its ordinary course, so a signal that the parent ignores (`nohup`) stays ignored.

use std::io;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;

use nix::sys::signal::{SigSet, Signal, raise};

use crate::failure::{Context, Result};

static HOLDS: Mutex<usize> = Mutex::new(0);
static RELEASED: Condvar = Condvar::new();

/// Must run before any other thread starts, because threads inherit the mask.
pub fn install() -> Result<()> {
    let endings = Signal::SIGINT | Signal::SIGTERM | Signal::SIGHUP;
    // With SIGXFSZ blocked, a file size limit is a failed write like any other.
    (endings | Signal::SIGXFSZ).thread_block().cannot("handle", "signals")?;
    thread::Builder::new().spawn(move || deliver(endings)).map(drop).cannot("handle", "signals")
}

fn deliver(endings: SigSet) -> io::Result<()> {
    loop {
        let signal = endings.wait()?;
        let _no_new_holds = RELEASED.wait_while(holds(), |holds| *holds > 0);
        endings.thread_unblock()?;
        raise(signal)?;
        endings.thread_block()?;
    }
}

fn holds() -> MutexGuard<'static, usize> {
    HOLDS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// While one of these exists, only SIGKILL and SIGQUIT end the process.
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
