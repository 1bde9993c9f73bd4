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
        drop(recipe);
        sender
    };

    let mut sink = Sink::open(&args.to, args.rate, args.interface.as_deref(), args.ttl)?;
    // An endless stream would fill the disk.
    let enough = (sink.medium() == Medium::File && !args.watch)
        .then(|| lanes::enough_packets(sender.info()));
    // At the head of a pipe, the terminal belongs to the receiver.
    let meter = (sink.medium() != Medium::Pipe).then(|| Meter::spinner("sending"));
    let (mut sent, mut shown) = (0, Instant::now());
    let size = args.shape.packet_size.get() as u64;
    let summary = |sent: u64| format!("{} ({})", count(sent, "packet"), Size(sent * size));
    while args.packets.or(enough).is_none_or(|limit| sent < limit) {
        sender = news.try_recv().unwrap_or(sender);
        if sink.send(sender.next_packet())? == Flow::Closed {
            return Ok(());
        }
        sent += 1;
        if let Some(meter) = meter.as_ref().filter(|_| shown.elapsed() >= console::REFRESH) {
            meter.say(format_args!("sent {} to {}", summary(sent), sink.name()));
            shown = Instant::now();
        }
    }
    drop(meter);
    sink.finish()?;
    if enough.is_some() && args.packets.is_none() {
        console::note(format_args!(
            "wrote {}, enough for any receiver; --packets changes that",
            summary(sent)
        ));
    }
    Ok(())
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
