//! Everything said to the user: results on standard output, notes and progress on standard error.
//!
//! Nothing here panics on a closed descriptor, and progress is drawn only on a terminal.

use std::fmt::Display;
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::sync::LazyLock;
use std::time::Duration;

use indicatif::{MultiProgress, ProgressBar, ProgressStyle};

use crate::failure::{Context, Failure, Result};

/// How often progress is redrawn.
pub const REFRESH: Duration = Duration::from_millis(100);

static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

pub fn is_terminal() -> bool {
    io::stderr().is_terminal()
}

/// Writes one line to standard error, above any progress display.
pub fn note(message: impl Display) {
    let line = format!("shinglecast: {}\n", printable(message));
    // There is nowhere left to report that reporting failed.
    let _ = BARS.suspend(|| io::stderr().write_all(line.as_bytes()));
}

/// Writes to standard output at once.
pub fn print(text: impl AsRef<[u8]>) -> Result<()> {
    let written = BARS.suspend(|| {
        let mut stdout = io::stdout().lock();
        stdout.write_all(text.as_ref())?;
        stdout.flush()
    });
    match written {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Err(Failure::OutputClosed),
        other => other.cannot("write to", "standard output"),
    }
}

/// Escapes control characters: a channel name comes from the link, and must not drive a terminal.
pub fn printable(text: impl Display) -> String {
    let mut safe = String::new();
    for letter in text.to_string().chars() {
        if letter.is_control() {
            safe.extend(letter.escape_default());
        } else {
            safe.push(letter);
        }
    }
    safe
}

/// One line of progress, which vanishes when dropped.
pub struct Meter(ProgressBar);

impl Meter {
    /// A message beside a spinner, which keeps turning while the caller computes.
    pub fn spinner(message: impl Display) -> Self {
        Self::new("{spinner} {wide_msg}", 0, message)
    }

    /// A bar that fills as `advance_to` approaches `total`.
    pub fn bar(message: impl Display, total: u64) -> Self {
        let template = "{msg} [{wide_bar}] {percent}%, {eta} left";
        Self::new(template, total, message)
    }

    fn new(template: &str, total: u64, message: impl Display) -> Self {
        if !is_terminal() {
            return Self(ProgressBar::hidden());
        }
        let style = ProgressStyle::with_template(template).expect("the templates above are valid");
        let bar = BARS.add(ProgressBar::new(total));
        bar.set_style(style.progress_chars("=> ").tick_chars("-\\|/ "));
        bar.set_message(printable(message));
        bar.enable_steady_tick(REFRESH);
        Self(bar)
    }

    pub fn say(&self, message: impl Display) {
        self.0.set_message(printable(message));
    }

    pub fn advance_to(&self, done: u64) {
        self.0.set_position(done);
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.0.finish_and_clear();
        BARS.remove(&self.0);
    }
}
