//! Keeps a file up to date from a broadcast, as `shinglecast receive --follow --spool` does.
//!
//! `cargo run --example follow -- map.db udp://239.1.2.3:4000`

use shinglecast::station::{self, Address, Event, ReceiveJob};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let argument = |n| std::env::args().nth(n).ok_or("usage: follow OUT SOURCE");
    let mut job = ReceiveJob::new(argument(1)?, Address::parse(argument(2)?)?);
    job.follow = true;
    job.spool = Some(job.out.with_added_extension("spool"));
    Ok(station::receive(&job, |event| match event {
        Event::Applied(applied) => println!("now at {}", applied.version.digest),
        Event::Note(note) => eprintln!("{note:?}"),
        _ => {}
    })?)
}
