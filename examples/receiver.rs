//! Rebuilds a file from the stream on standard input and an old version, which may be missing.
//!
//!     cargo run --release --example sender -- NEW | cargo run --release --example receiver -- OLD OUT

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use shinglecast::io::{ReceiveError, receive};
use shinglecast::{ReceiveOptions, Receiver};

fn main() -> ExitCode {
    let arguments: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [old, out] = &arguments[..] else { return fail(2, "usage: sender NEW | receiver OLD OUT") };
    let held = match fs::read(old) {
        Ok(held) => held,
        Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
        Err(error) => return fail(1, format!("cannot read {}: {error}", old.display())),
    };
    let received = match receive(&mut Receiver::new(held, ReceiveOptions::default()), io::stdin()) {
        Ok(received) => received,
        Err(error @ ReceiveError::Ended(_)) => return fail(3, error),
        Err(error) => return fail(1, error),
    };
    if let Err(error) = replace(out, &received.data) {
        return fail(1, format!("cannot write {}: {error}", out.display()));
    }
    println!("heard {} bytes for a file of {}", received.bytes_heard, received.data.len());
    ExitCode::SUCCESS
}

/// Writes beside `out` and renames, so that `out` is never half new.
fn replace(out: &Path, data: &[u8]) -> io::Result<()> {
    let existing = fs::metadata(out).ok();
    if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
        return Err(io::Error::other("not a regular file"));
    }
    let part = out.with_added_extension(format!("{}.part", std::process::id()));
    let mut file = File::create_new(&part)?;
    let mode = existing.map_or(Ok(()), |existing| file.set_permissions(existing.permissions()));
    mode.and_then(|()| file.write_all(data))
        .and_then(|()| file.sync_all())
        .and_then(|()| fs::rename(&part, out))
        .inspect_err(|_| drop(fs::remove_file(&part)))
}

fn fail(status: u8, message: impl std::fmt::Display) -> ExitCode {
    eprintln!("receiver: {message}");
    ExitCode::from(status)
}
