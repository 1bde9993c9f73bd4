//! Syncs a made-up log to three receivers over a lossy link, and shows what each had to hear.
//!
//!     cargo run --release --example demo

use shinglecast::{ReceiveOptions, Receiver, SendError, SendOptions, Sender};

/// Half a million lines, of which `edits` differ from the newest version.
fn log(edits: u64) -> String {
    let line = |n: u64| match n * 7919 % 500_000 {
        place if place < edits * 499 && place % 499 == 0 => format!("{n} not measured yet\n"),
        _ => format!("{n} station {} reads {}\n", n % 97, n * n % 10_007),
    };
    (0..500_000).map(line).collect()
}

fn main() -> Result<(), SendError> {
    let new = log(0);
    let mut sender = Sender::new(new.clone(), SendOptions::default())?;
    println!("A file of {} bytes, on a link that loses every third packet:", new.len());

    let olds = [("1 line off", log(1)), ("1000 lines off", log(1000)), ("no file", String::new())];
    for (holding, old) in olds {
        let mut receiver = Receiver::new(old, ReceiveOptions::default());
        let mut sent = 0;
        let received = loop {
            let packet = sender.next_packet();
            sent += 1;
            if sent % 3 != 0 {
                receiver.push(packet);
            }
            if let Some(received) = receiver.solve() {
                break received;
            }
        };
        assert!(received.data == new);
        let share = 100.0 * received.bytes_heard as f64 / new.len() as f64;
        println!("{holding:>16}: heard {:>8} bytes, {share:.2}% of it", received.bytes_heard);
    }
    Ok(())
}
