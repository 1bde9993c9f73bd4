//! What `receive` shows: progress on a terminal, and a closing line for each version.

use std::time::{Duration, Instant};

use shinglecast::{Progress, Received, Stage, Way};

use crate::args::Receive;
use crate::console::{self, Meter};
use crate::disk;
use crate::failure::Result;
use crate::units::{Size, brief, count};

pub struct Display {
    meter: Meter,
    /// When a stream was first seen, and the packets heard by then.
    first: Option<(Instant, u64)>,
}

impl Display {
    pub fn new() -> Self {
        Self { meter: Meter::spinner(Stage::Listening), first: None }
    }

    pub fn show(&mut self, progress: &Progress) {
        let heard = progress.packets_heard;
        let mut line = format!("{}: {} heard", progress.stage, count(heard, "packet"));
        if let Some(loss) = progress.loss {
            line += &format!(", {:.0}% lost", loss * 100.0);
        }
        if progress.stream.is_some() {
            let (since, before) = *self.first.get_or_insert((Instant::now(), heard));
            if let Some(left) = progress.packets_left.filter(|_| heard > before) {
                let time = since.elapsed().as_secs_f64() * left as f64 / (heard - before) as f64;
                line += &format!(
                    ", {} left",
                    brief(Duration::try_from_secs_f64(time).unwrap_or(Duration::MAX))
                );
            }
        } else if let Some(refusal) = progress.refusal {
            line += &format!("; refused {refusal}");
        }
        self.meter.say(line);
    }

    pub fn announce(&mut self, args: &Receive, received: &Received) -> Result<()> {
        self.first = None;
        let (size, heard) = (Size::of(&received.data), Size(received.bytes_heard));
        if !args.json || console::is_terminal() {
            let name =
                if disk::is_standard(&args.out) { "standard output".as_ref() } else { &*args.out };
            let share =
                heard.percent_of(size).map(|share| format!(" ({share})")).unwrap_or_default();
            let how = match received.way {
                Way::Unchanged => ", the same as the old one",
                Way::Patch => ", by a patch",
                Way::Compressed => ", compressed",
                _ => "",
            };
            let packets = count(received.packets_heard, "packet");
            console::note(format_args!(
                "{}: heard {heard} in {packets} for a file of {size}{share}{how}",
                name.display()
            ));
        }
        if !args.json {
            return Ok(());
        }
        let line = serde_json::json!({
            "packets_heard": received.packets_heard,
            "bytes_heard": received.bytes_heard,
            "size": size.0,
            "digest": received.version.digest.to_string(),
            "serial": received.version.serial.0,
            "way": received.way.to_string(),
        });
        console::print(format!("{line}\n"))
    }
}
