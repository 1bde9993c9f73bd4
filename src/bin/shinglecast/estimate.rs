//! `estimate`: prints what each way would cost, and which to choose.

use shinglecast::station::units::{Size, brief};
use shinglecast::station::{self, Cost, EstimateJob, Method};

use crate::args::Estimate;
use crate::console;
use crate::failure::Result;

pub fn run(args: &Estimate) -> Result<()> {
    let mut job = EstimateJob::new(&args.old, &args.new);
    job.shape = args.shape.to_shape();
    let estimate = station::estimate(&job, console::show)?;
    Ok(console::print(table(args, Size(estimate.size), &estimate.costs) + advice(&estimate.costs))?)
}

fn advice(costs: &[Cost]) -> &'static str {
    let packets = |method, holds_old| {
        let cost = costs.iter().find(|cost| (cost.method, cost.holds_old) == (method, holds_old));
        cost.map_or(u64::MAX, |cost| cost.packets)
    };
    match packets(Method::Compressed, false) {
        compressed if compressed < packets(Method::Plain, true) => {
            "Use --compress: even a receiver that holds OLD would be done sooner.\n"
        }
        compressed if compressed < packets(Method::Plain, false) => {
            "Use --compress if many receivers hold nothing; those with OLD then wait longer.\n"
        }
        _ => "",
    }
}

fn table(args: &Estimate, size: Size, rows: &[Cost]) -> String {
    let packet = args.shape.packet_size.get() as u64;
    let rate = args.rate.map(|rate| format!(" at {rate}")).unwrap_or_default();
    let mut text =
        format!("A file of {size} in packets of {packet} bytes{rate}, without loss:\n\n");
    let mut line = |[way, flag, holds, packets, heard, share, time]: [&str; 7]| {
        let line =
            format!("{way:<11} {flag:<17} {holds:<8} {packets:>9} {heard:>9} {share:>8}  {time}");
        text += &format!("{}\n", line.trim_end());
    };
    line([
        "way",
        "sender's flag",
        "holding",
        "packets",
        "heard",
        "of file",
        args.rate.map_or("", |_| "time"),
    ]);
    for row in rows {
        let (way, flag) = match row.method {
            Method::Compressed => ("compressed", "--compress"),
            Method::Patched => ("patch", "--patch-from OLD"),
            _ => (if row.holds_old { "shingles" } else { "content" }, ""),
        };
        let heard = Size(row.packets * packet);
        let time = args.rate.map(|rate| brief(rate.time_for(heard.0))).unwrap_or_default();
        let share = heard.percent_of(size).unwrap_or_default();
        line([
            way,
            flag,
            if row.holds_old { "OLD" } else { "nothing" },
            &row.packets.to_string(),
            &heard.to_string(),
            &share,
            &time,
        ]);
    }
    text + "\n"
}
