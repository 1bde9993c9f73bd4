//! The `shinglecast` command: the library's sender and receiver, joined to files and links.
//!
//! Each subcommand has a module. `link` moves packets, `disk` reads and replaces files, and every
//! error ends here as one line and an exit status.

#[cfg(not(unix))]
compile_error!("the command needs a Unix-like system; for the library, turn the `cli` feature off");

mod args;
mod console;
mod disk;
mod estimate;
mod failure;
mod inspect;
mod keys;
mod lanes;
mod link;
mod receive;
mod send;
mod signals;
mod units;

use std::process::ExitCode;

use args::Command;
use failure::Result;

fn main() -> ExitCode {
    match args::parse().and_then(run) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.report(),
    }
}

fn run(command: Command) -> Result<()> {
    signals::install()?;
    match command {
        Command::Send(args) => send::run(args),
        Command::Receive(args) => receive::run(&args),
        Command::Estimate(args) => estimate::run(&args),
        Command::Inspect(args) => inspect::run(&args),
        Command::Keygen(args::Keygen::Shared { file }) => keys::generate_shared(&file),
        Command::Keygen(args::Keygen::Signing { file }) => keys::generate_signing(&file),
        Command::Completions { shell } => console::print(args::completions(shell)),
    }
}
