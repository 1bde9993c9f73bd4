//! Why a command stops: one line for people and an exit status for scripts.

use std::fmt::{self, Display};
use std::io;
use std::process::ExitCode;

use crate::console;

pub type Result<T> = std::result::Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    Failed(String),
    Usage(String),
    /// The input ended, or time ran out, before the file was whole.
    Early(String),
    /// Whoever read standard output has left, which is their right.
    OutputClosed,
}

impl Failure {
    pub fn failed(message: impl Display) -> Self {
        Self::Failed(message.to_string())
    }

    pub fn usage(message: impl Display) -> Self {
        Self::Usage(message.to_string())
    }

    pub fn report(self) -> ExitCode {
        let status = match self {
            Self::OutputClosed => return ExitCode::SUCCESS,
            Self::Failed(_) => 1,
            Self::Usage(_) => 2,
            Self::Early(_) => 3,
        };
        console::note(self);
        ExitCode::from(status)
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Failed(message) | Self::Usage(message) | Self::Early(message) => {
                f.write_str(message)
            }
            Self::OutputClosed => f.write_str("standard output is closed"),
        }
    }
}

/// Words an I/O error as "cannot VERB OBJECT: cause".
pub trait Context<T> {
    fn cannot(self, verb: &str, object: impl Display) -> Result<T>;
}

impl<T, E: Into<io::Error>> Context<T> for std::result::Result<T, E> {
    fn cannot(self, verb: &str, object: impl Display) -> Result<T> {
        self.map_err(|error| {
            Failure::Failed(format!("cannot {verb} {object}: {}", cause(&error.into())))
        })
    }
}

/// The system's wording, fit to end a sentence.
pub fn cause(error: &io::Error) -> String {
    let mut text = error.to_string();
    if let Some(number) = text.find(" (os error") {
        text.truncate(number);
        if let Some(first) = text.get_mut(..1) {
            first.make_ascii_lowercase();
        }
    }
    text
}
