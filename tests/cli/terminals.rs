//! Pseudo-terminals, as serial lines and as screens.

use std::fs::File;
use std::io::{Read, Write};

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::pty::{Winsize, openpty};
use nix::sys::termios::{LocalFlags, tcgetattr};

use crate::place::*;

/// The far end, the near end, and the near end's path. It starts out as a cooked terminal.
fn terminal() -> (File, File, String) {
    let pty =
        openpty(&Winsize { ws_row: 24, ws_col: 120, ws_xpixel: 0, ws_ypixel: 0 }, None).unwrap();
    let path = nix::unistd::ttyname(&pty.slave).unwrap().display().to_string();
    (pty.master.into(), pty.slave.into(), path)
}

#[test]
fn a_noisy_serial_line_is_joined_mid_packet() {
    let (place, mut rng) = (Place::new(), fastrand::Rng::with_seed(1));
    let [(mut sent, _near, from), (mut heard, line, to)] = [terminal(), terminal()];
    let receiver = place.start(&format!("shinglecast receive old --from {to} --json"));
    wait_until(|| !tcgetattr(&line).unwrap().local_flags.contains(LocalFlags::ICANON));
    let _sender =
        place.start(&format!("shinglecast send new --to {from} --packet-size 64 --packets 1000"));
    let mut bytes = vec![0; 64_000];
    sent.read_exact(&mut bytes).unwrap();
    let noisy = bytes.into_iter().skip(21).filter_map(|byte| match rng.u32(..600) {
        0 => None,
        1 => Some(byte ^ 1 << rng.u8(..8)),
        _ => Some(byte),
    });
    let noisy: Vec<u8> = noisy.collect();
    std::thread::spawn(move || (heard.write_all(&noisy), std::thread::sleep(DEADLINE)));
    assert!(receiver.json()["way"] == "shingles" && place.same("old", "new"));
}

#[test]
fn a_follower_fails_when_its_line_hangs_up() {
    let (place, (mut far, line, path)) = (Place::new(), terminal());
    // The receiver must not inherit the far end, or it could never close.
    fcntl(&far, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC)).unwrap();
    place.ok("shinglecast send new --packets 20 --to s");
    std::thread::scope(|scope| {
        scope.spawn(|| {
            wait_until(|| !tcgetattr(&line).unwrap().local_flags.contains(LocalFlags::ICANON));
            far.write_all(&place.read("s")).unwrap();
            wait_until(|| place.same("old", "new"));
            drop(far);
        });
        let outcome = place.run(&format!("shinglecast receive old --follow --from {path}"));
        assert!(outcome.status != 0 && outcome.stderr.lines().count() == 2, "{}", outcome.stderr);
    });
}

#[test]
fn a_stream_is_not_written_to_a_screen() {
    let (_far, _near, path) = terminal();
    Place::new().fails(&format!("shinglecast send new > {path}"), 2, "terminal");
}

#[test]
fn a_screen_shows_the_stage_the_loss_and_the_time_left() {
    let (place, (mut screen, _near, path)) = (Place::new(), terminal());
    place.ok("mkfifo link");
    let _sender = place.start("shinglecast send new --to link --rate 20kbit");
    let _receiver = place.start(&format!(
        "env TERM=xterm shinglecast receive out --from link --timeout 60 2> {path}"
    ));
    let (mut shown, mut buffer) = (String::new(), [0; 4096]);
    while !["filling holes: ", "packets heard, 0% lost, ", " left"]
        .iter()
        .all(|words| shown.contains(words))
    {
        let len = screen.read(&mut buffer).unwrap();
        shown += &String::from_utf8_lossy(&buffer[..len]);
        assert!(!shown.contains("timed out"), "{shown}");
    }
}
