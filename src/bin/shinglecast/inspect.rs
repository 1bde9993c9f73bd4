//! `inspect`: listens for a moment, and describes each stream that it heard.

use std::time::Instant;

use shinglecast::{HeardStream, Inspector, LaneKind, Refusal};

use crate::args::Inspect;
use crate::console::{self, Meter};
use crate::failure::{Failure, Result};
use crate::keys;
use crate::link::{Event, Medium, Source};
use crate::units::{Size, count};

/// The bytes that were heard, and those among them that were no readable packet.
#[derive(Default)]
struct Heard {
    bytes: u64,
    junk: u64,
    bad_tags: u64,
    unreadable: Option<Refusal>,
}

pub fn run(args: &Inspect) -> Result<()> {
    args.source.check_udp_flag("--interface", args.interface.is_some())?;
    let key = keys::shared(args.key.as_deref())?;
    let mut source = Source::open(&args.source, args.interface.as_deref(), key.as_ref())?;
    let (mut inspector, mut heard) = (Inspector::new(key.as_ref()), Heard::default());
    let (began, live, mut first) = (Instant::now(), source.medium() != Medium::File, None);
    let meter = Meter::spinner("listening");
    loop {
        match source.next()? {
            Event::Frame(frame) => heard.note(frame.len() as u64, inspector.push(frame)),
            Event::Drained => drop(source.wait(console::REFRESH)),
            Event::End => break,
        }
        if first.is_none() && (heard.unreadable.is_some() || inspector.streams().next().is_some()) {
            first = Some(Instant::now());
        }
        let seen_enough = live && first.is_some_and(|first| first.elapsed() >= args.listen);
        if seen_enough || args.timeout.is_some_and(|timeout| began.elapsed() >= timeout) {
            source.close();
        }
    }
    drop(meter);
    let mut pages: Vec<String> = inspector.streams().map(|stream| describe(&stream)).collect();
    match (pages.is_empty(), heard.refusal()) {
        (true, None) if heard.bytes == 0 => Err(Failure::Early("heard nothing at all".to_owned())),
        (true, Some(refusal @ Refusal::UnknownVersion(_))) => {
            Err(Failure::Failed(format!("heard {refusal}")))
        }
        (true, Some(refusal)) => {
            Err(Failure::Early(format!("heard {} bytes, but only {refusal}", heard.bytes)))
        }
        (true, None) => {
            Err(Failure::Early(format!("heard too little for a manifest: {} bytes", heard.bytes)))
        }
        (false, refusal) => {
            let skipped = Size(heard.junk + heard.bad_tags);
            pages.extend(refusal.map(|refusal| format!("also heard {skipped} of {refusal}\n")));
            console::print(pages.join("\n"))
        }
    }
}

impl Heard {
    fn note(&mut self, bytes: u64, outcome: std::result::Result<(), Refusal>) {
        self.bytes += bytes;
        match outcome {
            Ok(()) => {}
            Err(Refusal::BadTag) => self.bad_tags += bytes,
            Err(Refusal::Junk) => self.junk += bytes,
            Err(refusal) => (self.unreadable, self.junk) = (Some(refusal), self.junk + bytes),
        }
    }

    fn refusal(&self) -> Option<Refusal> {
        let noise = if self.bad_tags >= self.junk { Refusal::BadTag } else { Refusal::Junk };
        self.unreadable.or((self.junk + self.bad_tags > 0).then_some(noise))
    }
}

fn describe(HeardStream { info, packets, loss, .. }: &HeardStream) -> String {
    let packet = info.packet_size.get();
    let channel = if info.channel.as_str().is_empty() {
        "(none)".to_owned()
    } else {
        console::printable(&info.channel)
    };
    let mut text = format!(
        "size     {} bytes ({})\ndigest   {}\nserial   {}\nchannel  {channel}\nsigned   {}\n\
         heard    {} of {packet} bytes, {:.1}% loss\nmix, in bytes of each packet:\n",
        info.size,
        Size(info.size),
        info.version.digest,
        info.version.serial.0,
        if info.signed { "yes (not checked)" } else { "no" },
        count(*packets, "packet"),
        loss * 100.0,
    );
    let lanes = info.lanes.iter().map(|lane| (lane.bytes_per_packet, lane_text(&lane.kind)));
    let rest = packet - info.lanes.iter().map(|lane| lane.bytes_per_packet).sum::<usize>();
    for (bytes, (name, detail)) in
        lanes.chain([(rest, ("overhead", "header, tag and padding".to_owned()))])
    {
        text += &format!(
            "  {name:<12} {bytes:>5} {:>5.1}%  {detail}\n",
            bytes as f64 * 100.0 / packet as f64
        );
    }
    text
}

fn lane_text(kind: &LaneKind) -> (&'static str, String) {
    match *kind {
        LaneKind::Manifest { size, .. } => ("manifest", Size(size).to_string()),
        LaneKind::ChunkEvaluations { shingles, mean_chunk, .. } => (
            "evaluations",
            format!("{}, chunks of about {mean_chunk} bytes", count(shingles, "shingle")),
        ),
        LaneKind::ByteEvaluations { shingles, length, .. } => {
            ("evaluations", format!("{} of {} bytes", count(shingles, "shingle"), length.get()))
        }
        LaneKind::Merges { size, .. } => ("merges", Size(size).to_string()),
        LaneKind::Content { symbol_size, blocks, .. } => (
            "content",
            format!("symbols of {symbol_size} bytes in {}", count(blocks as u64, "block")),
        ),
        LaneKind::Patch { size, base: None, .. } => {
            ("compressed", format!("{}, for any receiver", Size(size)))
        }
        LaneKind::Patch { size, base: Some(base), .. } => (
            "patch",
            format!("{}, from the version whose digest begins {}", Size(size), keys::to_hex(&base)),
        ),
        _ => ("unknown", "skipped by this release".to_owned()),
    }
}
