//! `receive`: packets from Python go through a socket to the station, which puts the result in place.

use std::io::Write;
use std::path::PathBuf;
use std::sync::mpsc;

use pyo3::prelude::*;
use pyo3::types::PyDict;
use shinglecast::station::{self, Address, Event, ReceiveJob};

use crate::errors::Failure;
use crate::options::{Any, Options, buffer};

/// A version that is in place.
#[pyclass(frozen, get_all, module = "shinglecast")]
pub struct Applied {
    size: u64,
    serial: u64,
    digest: String,
    way: String,
    packets_heard: u64,
    bytes_heard: u64,
}

/// Updates the file, directory or device at `out`, as `shinglecast receive` does. The `packets` may
/// be cut anywhere, as a serial line cuts them. Some more are taken than were needed.
#[pyfunction]
#[pyo3(signature = (out, packets, **options))]
pub fn receive(
    out: PathBuf,
    packets: &Any,
    options: Option<&Bound<'_, PyDict>>,
) -> PyResult<Applied> {
    let py = packets.py();
    let (job, mut packets) = (job(out, Options::new(py, options)?)?, packets.try_iter()?);
    // Unlike a pipe, a closed socket raises no `SIGPIPE` here, which the host may not be ignoring.
    let ((reader, mut writer), (results, applied)) =
        (std::os::unix::net::UnixStream::pair()?, mpsc::channel());
    let observe = move |event: Event<'_>| match event {
        Event::Applied(applied) => drop(results.send(applied.clone())),
        other => log_notes(other),
    };
    let stop = job.stop.clone();
    let thread = std::thread::Builder::new()
        .spawn(move || station::receive_through(&job, reader, observe))?;
    let mut feed = || {
        while let Some(packet) = (!thread.is_finished()).then(|| packets.next()).flatten() {
            let bytes = buffer(&packet?)?;
            if py.detach(|| writer.write_all(&bytes)).is_err() {
                break;
            }
            py.check_signals()?;
        }
        PyResult::Ok(())
    };
    let fed = feed().inspect_err(|_| stop.request());
    drop(writer);
    let outcome =
        py.detach(|| thread.join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    fed?;
    outcome.map_err(Failure::from)?;
    // Held versions may have been put in place on the way to the newest.
    let applied =
        applied.try_iter().last().ok_or_else(|| Failure::storage("nothing was put in place"))?;
    Ok(Applied {
        size: applied.size,
        serial: applied.version.serial.0,
        digest: applied.version.digest.to_string(),
        way: applied.way.to_string(),
        packets_heard: applied.packets_heard,
        bytes_heard: applied.bytes_heard,
    })
}

fn job(out: PathBuf, given: Options) -> PyResult<ReceiveJob> {
    let mut job = ReceiveJob::new(out, Address::Standard);
    job.options = given.for_receiving()?;
    given.set("old", &mut job.old)?;
    given.set("delete", &mut job.delete)?;
    given.set("write_device", &mut job.write_device)?;
    (job.max_delete, job.backup_dir) = (given.take("max_delete")?, given.take("backup_dir")?);
    (job.spool, job.scratch) = (given.take("spool")?, given.take("scratch")?);
    job.state = given.take("state")?;
    given.finish().map(|()| job)
}

/// Passes the station's notes, such as one on a file that cannot be read, to `logging`.
pub fn log_notes(event: Event<'_>) {
    if let Event::Note(note) = event {
        Python::attach(|py| {
            let logger = py
                .import("logging")
                .and_then(|all| all.call_method1("getLogger", ("shinglecast",)));
            if let Err(error) =
                logger.and_then(|logger| logger.call_method1("warning", ("%s", note)))
            {
                error.write_unraisable(py, None);
            }
        });
    }
}
