//! Files that change while they are read, watched or held.

use std::fs::{File, OpenOptions};
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::place::*;

/// Runs `test` while another thread repeats `step`.
fn meanwhile<T>(mut step: impl FnMut(u8) + Send, test: impl FnOnce() -> T) -> T {
    struct Ends<'a>(&'a AtomicBool);
    impl Drop for Ends<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Relaxed);
        }
    }
    let over = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            (0..=255).cycle().take_while(|_| !over.load(Ordering::Relaxed)).for_each(&mut step)
        });
        let _ends = Ends(&over);
        test()
    })
}

fn pause(milliseconds: u64) {
    std::thread::sleep(Duration::from_millis(milliseconds));
}

#[test]
fn a_file_that_is_rewritten_without_pause_is_not_sent_until_it_rests() {
    let place = Place::new();
    // Reading it takes far longer than the writer is ever kept waiting.
    place.write("file", crate::common::random(1, 40 << 20));
    let file = OpenOptions::new().write(true).open(place.path("file")).unwrap();
    let rewrite = |value| {
        file.write_all_at(&[value; 100], 0).unwrap();
        pause(1);
    };
    let send = "shinglecast send file --format 2 --packets 30 --to s";
    meanwhile(rewrite, || place.fails(send, 1, "file keeps changing"));
    assert!(!place.path("s").exists());
    place.ok(send);
}

#[test]
fn a_file_that_grows_is_sent_as_a_prefix() {
    let place = Place::new();
    let mut log = OpenOptions::new().append(true).open(place.path("new")).unwrap();
    let append = |line| {
        writeln!(log, "line {line}").unwrap();
        pause(1);
    };
    meanwhile(append, || place.ok("shinglecast send new | shinglecast receive old"));
    assert!(place.read("old").len() > 299_000 && place.read("new").starts_with(&place.read("old")));
}

#[test]
fn a_watched_log_is_sent_although_it_never_lies_still() {
    // The second writer does not say that it only appends, but what is on the air shows it.
    for appends in [true, false] {
        let (place, url) = (Place::new(), loopback("127.0.0.1").unwrap());
        place.write("log", "first\n");
        let follower =
            place.start(&format!("shinglecast receive out --follow --json --from {url}"));
        let _sender = place
            .start(&format!("shinglecast send log --watch --settle 200ms --to {url} --rate 1Mbit"));
        assert_eq!(follower.json()["size"], 6);
        let mut log =
            OpenOptions::new().write(true).append(appends).open(place.path("log")).unwrap();
        std::io::Seek::seek(&mut log, std::io::SeekFrom::End(0)).unwrap();
        let append = |line| {
            writeln!(log, "line {line}").unwrap();
            pause(20);
        };
        let sizes =
            meanwhile(append, || [(); 2].map(|()| follower.json()["size"].as_u64().unwrap()));
        assert!(
            6 < sizes[0]
                && sizes[0] < sizes[1]
                && place.read("log").starts_with(&place.read("out"))
        );
    }
}

#[test]
fn a_watcher_says_once_that_a_file_keeps_changing_and_sends_no_half_of_a_slow_copy() {
    let place = Place::new();
    place.ok("cp old file; : > told");
    let _sender =
        place.start("shinglecast send file --watch --settle 200ms --serial 1 --to s 2> told");
    place.await_words("told", "wrote");
    let (mut file, new) = (File::create(place.path("file")).unwrap(), place.read("new"));
    let mut pieces = new.chunks(50);
    let copy = |_| {
        file.write_all(pieces.next().unwrap_or_default()).unwrap();
        pause(10);
    };
    meanwhile(copy, || {
        place.await_words("told", "file keeps changing");
        pause(500);
    });
    pieces.for_each(|piece| file.write_all(piece).unwrap());
    drop(file);
    wait_until(|| place.text("told").matches("wrote").count() == 2);
    let lines = place.ok("shinglecast receive out --follow --json --from s").stdout;
    assert!(lines.lines().count() == 2 && place.same("out", "new"), "{lines}");
    assert_eq!(place.text("told").matches("keeps changing").count(), 1);
}

#[cfg(target_os = "linux")]
#[test]
fn a_last_write_through_a_mapping_is_sent() {
    // It needs no descriptor once it is mapped, and the second write finds its page dirty.
    const WRITER: &str = "import ctypes, os, time
libc = ctypes.CDLL(None)
libc.mmap.restype = ctypes.POINTER(ctypes.c_char)
file = os.open('file', os.O_RDWR)
page = libc.mmap(None, ctypes.c_size_t(4096), 3, 1, file, ctypes.c_long(0))
os.close(file)
for letter in b'A', b'B':
    page[0] = letter
    while not os.path.exists('out') or open('out', 'rb').read(1) != letter:
        time.sleep(0.01)";
    for memory in [false, true] {
        let (place, url) = (
            if memory { Place::within("/dev/shm") } else { Place::new() },
            loopback("127.0.0.1").unwrap(),
        );
        place.write("file", [b'.'; 4096]);
        place.write("writer.py", WRITER);
        let _follower =
            place.start(&format!("shinglecast receive out --follow --json --from {url}"));
        let _sender = place.start(&format!(
            "shinglecast send file --watch --settle 100ms --to {url} --rate 1Mbit"
        ));
        place.ok("python3 writer.py");
        assert!(place.same("out", "file"));
    }
}

#[test]
fn a_follower_repairs_what_is_changed_or_removed_here() {
    let (place, url) = (Place::new(), loopback("127.0.0.1").unwrap());
    let url_too = loopback("127.0.0.1").unwrap();
    place.write("new", &place.read("new")[..20_000]);
    let ends = [("changed", &url), ("removed", &url_too)].map(|(out, url)| {
        let follower =
            place.start(&format!("shinglecast receive {out} --follow --json --from {url}"));
        (follower, place.start(&format!("shinglecast send new --to {url} --rate 1Mbit")))
    });
    let first = ends.each_ref().map(|(follower, _)| follower.json()["digest"].clone());
    place.ok("echo mine >> changed; rm removed");
    assert_eq!(ends.each_ref().map(|(follower, _)| follower.json()["digest"].clone()), first);
    assert!(place.same("changed", "new") && place.same("removed", "new"));
}

#[test]
fn an_old_file_that_shrinks_under_the_receiver_only_slows_it() {
    let place = Place::new();
    place.ok("mkfifo link; shinglecast send new --to s");
    let receiver =
        place.start("shinglecast receive out --old old --from link --spool spool --json");
    let (mut link, stream) =
        (OpenOptions::new().write(true).open(place.path("link")).unwrap(), place.read("s"));
    link.write_all(&stream[..3600]).unwrap();
    wait_until(|| place.path("spool").metadata().is_ok_and(|spool| spool.len() > 3600));
    place.ok("truncate -s 1000 old");
    let _ = link.write_all(&stream[3600..]);
    let _ = link.write_all(&stream);
    assert!(receiver.json()["size"] == place.read("new").len() && place.same("out", "new"));
}

#[test]
fn a_half_written_file_keeps_its_last_good_state_and_busy_files_stop_nothing() {
    let place = Place::new();
    place.ok("mkfifo link; mkdir src; echo good > src/defs; echo one > src/quiet");
    let open = |name: &str| File::create(place.path(name)).unwrap();
    let busy: Vec<_> = (0..12).map(|number| open(&format!("src/busy{number}"))).collect();
    let rewrite = |value| {
        busy.iter().for_each(|file| file.write_all_at(&[value; 1000], 0).unwrap());
        pause(1);
    };
    let holds = |name: &str, text: &str| {
        std::fs::read(place.path(name)).is_ok_and(|bytes| bytes == text.as_bytes())
    };
    meanwhile(rewrite, || {
        let _sender =
            place.start("shinglecast send src --watch --settle 300ms --rate 2Mbit --to link");
        let _receiver = place.start("shinglecast receive dst --follow --from link");
        wait_until(|| holds("dst/defs", "good\n"));
        let defs = open("src/defs");
        defs.write_all_at(b"half", 0).unwrap();
        place.write("src/quiet", "two");
        wait_until(|| holds("dst/quiet", "two"));
        assert!(holds("dst/defs", "good\n"));
        drop(defs);
        wait_until(|| holds("dst/defs", "half"));
    });
}
