//! `estimate`: runs a real sender into a real receiver, once for each way, and prints the costs.

use shinglecast::{Bytes, ReceiveOptions, Receiver, SendOptions, Sender};

use crate::args::Estimate;
use crate::console::{self, Meter};
use crate::failure::{Failure, Result};
use crate::units::{Size, brief};
use crate::{disk, lanes};

struct Row {
    way: &'static str,
    flag: &'static str,
    holds: &'static str,
    packets: u64,
}

pub fn run(args: &Estimate) -> Result<()> {
    let (old, new) = (disk::load(&args.old)?, disk::load(&args.new)?);
    let options = lanes::options(&args.shape, &new);
    let measure = |options: SendOptions, olds: &[&Bytes]| -> Result<Vec<u64>> {
        let _meter = Meter::spinner("running a sender and a receiver");
        let mut sender = Sender::new(new.clone(), options).map_err(|error| {
            Failure::Failed(format!("cannot send {}: {error}", args.new.display()))
        })?;
        Ok(olds.iter().map(|old| packets_needed(&mut sender, old)).collect())
    };
    let nothing = Bytes::new();
    let plain = measure(options.clone(), &[&old, &nothing])?;
    #[cfg_attr(not(feature = "zstd"), expect(unused_mut, reason = "there are no other ways"))]
    let (mut rows, mut advice) = (
        vec![
            Row { way: "shingles", flag: "", holds: "OLD", packets: plain[0] },
            Row { way: "content", flag: "", holds: "nothing", packets: plain[1] },
        ],
        String::new(),
    );
    #[cfg(feature = "zstd")]
    {
        let base = |task: String, data: &Bytes| lanes::Base { task, data: data.clone() };
        let bases = [
            base(format!("compress {}", args.new.display()), &nothing),
            base(format!("make a patch from {}", args.old.display()), &old),
        ];
        let ways = [("compressed", "--compress", "nothing"), ("patch", "--patch-from OLD", "OLD")];
        let patches = lanes::patches(&bases, &new, args.shape.level);
        for ((patch, base), (way, flag, holds)) in patches.into_iter().zip(&bases).zip(ways) {
            let mut options = options.clone();
            match patch {
                Ok(patch) => options.patches.push(patch),
                Err(failure) => {
                    console::note(failure);
                    continue;
                }
            }
            let packets = measure(options, &[&base.data])?[0];
            rows.push(Row { way, flag, holds, packets });
            if way == "compressed" && packets < plain[0] {
                advice += "Use --compress: even a receiver that holds OLD would be done sooner.\n";
            } else if way == "compressed" && packets < plain[1] {
                advice += "Use --compress if many receivers hold nothing; those with OLD then wait longer.\n";
            }
        }
    }
    console::print(table(args, Size::of(&new), &rows) + &advice)
}

fn packets_needed(sender: &mut Sender, old: &Bytes) -> u64 {
    let mut options = ReceiveOptions::default();
    options.max_size = sender.info().size;
    let mut receiver = Receiver::new(old.clone(), options);
    loop {
        receiver.push(sender.next_packet());
        if let Some(received) = receiver.solve() {
            return received.packets_heard;
        }
    }
}

fn table(args: &Estimate, size: Size, rows: &[Row]) -> String {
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
        let heard = Size(row.packets * packet);
        let time = args.rate.map(|rate| brief(rate.time_for(heard.0))).unwrap_or_default();
        let share = heard.percent_of(size).unwrap_or_default();
        line([
            row.way,
            row.flag,
            row.holds,
            &row.packets.to_string(),
            &heard.to_string(),
            &share,
            &time,
        ]);
    }
    text + "\n"
}
