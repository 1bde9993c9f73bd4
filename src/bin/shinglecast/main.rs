//! The `shinglecast` command: arguments, console, exit status and signals around the library's
//! `station`. Every error ends here as one line and an exit status.

mod args;
mod console;
mod estimate;
mod failure;
mod heap;
mod inspect;
mod receive;
mod send;
mod signals;

use std::process::ExitCode;

use shinglecast::station::keys;

use args::{Command, Keygen};
use failure::{Failure, Result};

fn main() -> ExitCode {
    heap::tune();
    let outcome = args::parse().and_then(run);
    console::clear();
    outcome.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

fn run(command: Command) -> Result<()> {
    signals::install()?;
    // Left to start at its first use, the pool would panic where there is no memory for threads.
    #[cfg(feature = "rayon")]
    rayon::ThreadPoolBuilder::new()
        .build_global()
        .map_err(|error| Failure::Failed(format!("cannot start threads: {error}")))?;
    match command {
        Command::Send(args) => send::run(*args),
        Command::Receive(args) => receive::run(*args),
        Command::Estimate(args) => estimate::run(&args),
        Command::Inspect(args) => inspect::run(args),
        Command::Keygen(kind) => keygen(kind),
        Command::Man => Ok(console::print(args::manual())?),
        Command::Completions { shell } => Ok(console::print(args::completions(shell))?),
    }
}

fn keygen(kind: Keygen) -> Result<()> {
    console::note(match kind {
        Keygen::Shared { file } => {
            keys::generate_shared(&file)?;
            format!("wrote {}; give it to the sender and every receiver as --key", file.display())
        }
        Keygen::Signing { file } => format!(
            "wrote {} for the sender's --sign, and {} for the receivers' --trust",
            file.display(),
            keys::generate_signing(&file)?.display()
        ),
    });
    Ok(())
}
