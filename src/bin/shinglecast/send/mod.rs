//! `send`: prepares the stream for a file, and pours it into a link.

mod serial;
mod watch;

use std::path::Path;
use std::sync::mpsc;
use std::time::Instant;

use shinglecast::{Bytes, Sender, Serial, SharedKey, SigningKey};

use crate::args::Send;
use crate::console::{self, Meter};
use crate::failure::{Context, Failure, Result};
use crate::lanes::{self, Base};
use crate::link::{Flow, Medium, Sink};
use crate::units::{Size, count};
use crate::{disk, keys};
use watch::Watcher;

pub fn run(args: Send) -> Result<()> {
    check(&args)?;
    let recipe = Recipe::new(&args)?;
    let (versions, news) = mpsc::sync_channel(0);
    let mut sender = if args.watch {
        let mut watcher = Watcher::new(recipe)?;
        let first = watcher.first()?;
        std::thread::Builder::new()
            .spawn(move || watcher.feed(&versions))
            .cannot("watch", args.file.display())?;
        first
    } else {
        // A signed stream without a rising serial would be refused by whoever has applied one.
        let serial = args.serial.map(Serial).or_else(|| args.sign.is_some().then(serial::now));
        let sender = recipe.prepare(disk::load(&args.file)?, serial.unwrap_or_default())?;
        // No later version will come, and `news` ends only once `versions` is gone.
        drop((recipe, versions));
        sender
    };

    let mut sink = Sink::open(&args.to, args.rate, args.interface.as_deref(), args.ttl)?;
    if sink.medium() == Medium::File && args.packets.is_none() {
        // An endless stream would fill the disk.
        return [sender].into_iter().chain(news).try_for_each(|sender| store(sender, &mut sink));
    }
    // At the head of a pipe, the terminal belongs to the receiver.
    let meter = (sink.medium() != Medium::Pipe).then(|| Meter::spinner("sending"));
    let (mut sent, mut shown) = (0, Instant::now());
    while args.packets.is_none_or(|limit| sent < limit) {
        sender = news.try_recv().unwrap_or(sender);
        if sink.send(sender.next_packet())? == Flow::Closed {
            return Ok(());
        }
        sent += 1;
        if let Some(meter) = meter.as_ref().filter(|_| shown.elapsed() >= console::REFRESH) {
            meter.say(format_args!("sent {} to {}", summary(sent, &sender), sink.name()));
            shown = Instant::now();
        }
    }
    drop(meter);
    sink.finish()
}

/// Writes what any receiver needs, and enough more to make up for a few bad sectors.
fn store(mut sender: Sender, sink: &mut Sink) -> Result<()> {
    const SECTOR: usize = 4096;
    let needed = lanes::enough_packets(sender.info());
    let sector = SECTOR.div_ceil(sender.info().packet_size.get()) as u64 + 1;
    let packets = needed + needed / 50 + sector;
    let meter = Meter::bar(format_args!("writing {}", sink.name()), packets);
    for written in 1..=packets {
        sink.send(sender.next_packet())?;
        meter.advance_to(written);
    }
    sink.finish()?;
    drop(meter);
    let summary = summary(packets, &sender);
    console::note(format_args!("wrote {summary}, enough for any receiver; --packets changes that"));
    Ok(())
}

fn summary(packets: u64, sender: &Sender) -> String {
    let size = Size(packets * sender.info().packet_size.get() as u64);
    format!("{} ({size})", count(packets, "packet"))
}

fn check(args: &Send) -> Result<()> {
    Sink::check(&args.to)?;
    args.to.check_udp_flag("--interface", args.interface.is_some())?;
    args.to.check_udp_flag("--ttl", args.ttl.is_some())?;
    if args.watch && disk::is_standard(&args.file) {
        return Err(Failure::usage("--watch needs a file, not standard input"));
    }
    if cfg!(not(feature = "zstd")) && (args.compress || !args.patch_from.is_empty()) {
        return Err(Failure::usage("this build has no zstd, so it cannot send patch lanes"));
    }
    let inputs =
        [&args.file].into_iter().chain(&args.patch_from).chain(&args.key).chain(&args.sign);
    args.to
        .path()
        .map_or(Ok(()), |to| disk::check_distinct("--to", to, inputs.map(AsRef::<Path>::as_ref)))
}

/// Everything but the file itself that goes into a stream.
struct Recipe {
    args: Send,
    key: Option<SharedKey>,
    signing_key: Option<SigningKey>,
    #[cfg_attr(not(feature = "zstd"), expect(dead_code, reason = "patch lanes are refused"))]
    bases: Vec<Base>,
}

impl Recipe {
    fn new(args: &Send) -> Result<Self> {
        let (key, signing_key) =
            (keys::shared(args.key.as_deref())?, keys::signing(args.sign.as_deref())?);
        let mut bases = Vec::new();
        if args.compress {
            bases.push(Base {
                task: format!("compress {}", args.file.display()),
                data: Bytes::new(),
            });
        }
        let (lanes, most) = (bases.len() + args.patch_from.len(), shinglecast::limits::MAX_PATCHES);
        if lanes > most {
            return Err(Failure::Usage(format!(
                "{lanes} patch lanes are over the limit of {most}"
            )));
        }
        for path in &args.patch_from {
            bases.push(Base {
                task: format!("make a patch from {}", path.display()),
                data: disk::load(path)?,
            });
        }
        Ok(Self { args: args.clone(), key, signing_key, bases })
    }

    fn prepare(&self, file: Bytes, serial: Serial) -> Result<Sender> {
        let Send { shape, file: path, .. } = &self.args;
        let mut options = lanes::options(shape, &file);
        options.start = self.args.start.map(|start| start as u32);
        options.channel = self.args.channel.clone().unwrap_or_default();
        options.serial = serial;
        options.key = self.key.clone();
        options.signing_key = self.signing_key.clone();
        #[cfg(feature = "zstd")]
        {
            options.patches = lanes::patches(&self.bases, &file, shape.level)
                .into_iter()
                .collect::<Result<_>>()?;
        }
        Sender::new(file, options)
            .map_err(|error| Failure::Failed(format!("cannot send {}: {error}", path.display())))
    }
}
