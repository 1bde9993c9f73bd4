//! Puts off Ctrl-C and its kin while a temporary file exists, so that they never leave one.
//!
//! All threads block these signals. One thread waits for them and, once nothing is held, lets
//! each take its ordinary course, so a signal that the parent ignores (`nohup`) stays ignored.

use std::io;
use std::sync::Arc;
use std::thread;

use nix::sys::signal::{SigSet, Signal, raise};
use shinglecast::station;
use signal_hook::consts::SIGABRT;

use crate::failure::{Failure, Result};

/// Must run before any other thread starts, because threads inherit the mask.
pub fn install() -> Result<()> {
    let endings = Signal::SIGINT | Signal::SIGTERM | Signal::SIGHUP;
    // With SIGXFSZ blocked, a file size limit is a failed write like any other.
    // The runtime names the cause and aborts when memory runs out, which is a failure like others.
    let aborts =
        signal_hook::flag::register_conditional_shutdown(SIGABRT, 1, Arc::new(true.into()));
    let blocked = aborts.and_then(|_| Ok((endings | Signal::SIGXFSZ).thread_block()?));
    let spawned = blocked.and_then(|()| thread::Builder::new().spawn(move || deliver(endings)));
    spawned.map(drop).map_err(|error| Failure::Failed(format!("cannot handle signals: {error}")))
}

fn deliver(endings: SigSet) -> io::Result<()> {
    loop {
        let signal = endings.wait()?;
        station::when_tidy(|| {
            endings.thread_unblock()?;
            raise(signal)?;
            endings.thread_block()
        })?;
    }
}
