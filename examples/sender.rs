//! Writes the endless stream for a file to standard output.
//!
//!     cargo run --release --example sender -- NEW | cargo run --release --example receiver -- OLD OUT

use std::io::{IsTerminal, stdout};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use shinglecast::{SendOptions, Sender};

fn main() -> ExitCode {
    let arguments: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let ([new], false) = (&arguments[..], stdout().is_terminal()) else {
        eprintln!("usage: sender NEW | receiver OLD OUT");
        return ExitCode::from(2);
    };
    match send(new) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("sender: cannot send {}: {error}", new.display());
            ExitCode::FAILURE
        }
    }
}

fn send(new: &Path) -> Result<(), Box<dyn std::error::Error>> {
    let mut sender = Sender::new(std::fs::read(new)?, SendOptions::default())?;
    Ok(shinglecast::io::send(&mut sender, stdout().lock(), None)?)
}
