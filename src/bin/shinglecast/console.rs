//! Everything said to the user: results on standard output, notes and progress on standard error.
//!
//! Nothing here panics on a closed descriptor, and progress is drawn only on a terminal.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use indicatif::{MultiProgress, ProgressBar, ProgressStyle};
use shinglecast::station::Event;
use shinglecast::station::units::{Size, count};

/// How often progress is redrawn.
const REFRESH: Duration = Duration::from_millis(100);

static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);
/// The lines of progress, by their task. The link's has the empty name.
static METERS: Mutex<BTreeMap<String, Meter>> = Mutex::new(BTreeMap::new());

/// Standard output cannot be written.
pub struct PrintError(pub io::Error);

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
pub fn print(text: impl AsRef<[u8]>) -> Result<(), PrintError> {
    let written = BARS.suspend(|| {
        let mut stdout = io::stdout().lock();
        stdout.write_all(text.as_ref())?;
        stdout.flush()
    });
    written.map_err(PrintError)
}

/// Shows what any job may tell.
pub fn show(event: Event<'_>) {
    match event {
        Event::Note(message) => note(message),
        _ if !is_terminal() => {}
        Event::Working { task, done, total, .. } => {
            let mut meters = meters();
            let meter = meters.entry(task.to_owned()).or_insert_with(|| Meter::new(task, total));
            meter.0.set_length(total);
            meter.0.set_position(done);
            if total == 0 && done > 0 {
                meter.0.set_message(printable(format_args!("{task}: {}", Size(done))));
            }
        }
        Event::Worked(task) => drop(meters().remove(task)),
        Event::Sent { packets, bytes, link, .. } => {
            status(format_args!("sent {} ({}) to {link}", count(packets, "packet"), Size(bytes)));
        }
        _ => {}
    }
}

/// Sets the line that says how the link is doing.
pub fn status(message: impl Display) {
    if is_terminal() {
        let mut meters = meters();
        let meter = meters.entry(String::new()).or_insert_with(|| Meter::new(&message, 0));
        meter.0.set_message(printable(message));
    }
}

/// Takes all progress off the screen.
pub fn clear() {
    meters().clear();
}

fn meters() -> MutexGuard<'static, BTreeMap<String, Meter>> {
    METERS.lock().unwrap_or_else(PoisonError::into_inner)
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
struct Meter(ProgressBar);

impl Meter {
    /// A bar that fills up to `total`, or without one a spinner.
    fn new(message: impl Display, total: u64) -> Self {
        let template = match total {
            0 => "{spinner} {wide_msg}",
            _ => "{msg} [{wide_bar}] {percent}%, {eta} left",
        };
        let style = ProgressStyle::with_template(template).expect("the templates above are valid");
        let bar = BARS.add(ProgressBar::new(total));
        bar.set_style(style.progress_chars("=> ").tick_chars("-\\|/ "));
        bar.set_message(printable(message));
        bar.enable_steady_tick(REFRESH);
        Self(bar)
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.0.finish_and_clear();
        BARS.remove(&self.0);
    }
}
