//! `--watch`, `--follow` and `--spool`.

use std::io::Write;

use crate::common::edited;
use crate::place::*;

#[test]
fn a_follower_gets_each_whole_version_of_a_watched_file_across_a_restart() {
    let (place, url) = (Place::new(), loopback("127.0.0.1").unwrap());
    let watch = format!(
        "shinglecast send file --watch --settle 200ms --serial 1 --to {url} --rate 8Mbit --packets 70000"
    );
    place.ok("cp old file");
    let follower = place.start(&format!("shinglecast receive out --follow --json --from {url}"));
    let sender = place.start(&watch);
    assert!(follower.json()["serial"] == 1 && place.same("out", "old"));

    // The writer pauses for longer than the file needs to settle.
    let (new, mut file) = (place.read("new"), std::fs::File::create(place.path("file")).unwrap());
    file.write_all(&new[..100_000]).unwrap();
    std::thread::sleep(std::time::Duration::from_millis(if cfg!(target_os = "linux") {
        700
    } else {
        0
    }));
    file.write_all(&new[100_000..]).unwrap();
    drop(file);
    assert!(follower.json()["serial"] == 2 && place.same("out", "new"));

    drop(sender);
    place.write("file", edited(&new, 1, 3));
    let _sender = place.start(&watch);
    assert!(follower.json()["serial"] == 3 && place.same("out", "file"));
}

#[test]
fn a_follower_never_goes_back() {
    let place = Place::new();
    place.ok("shinglecast send old --serial 1 --to one; shinglecast send new --serial 2 --to two");
    let lines =
        place.ok("cat one one two one two | shinglecast receive out --follow --json").stdout;
    assert!(lines.lines().count() == 2 && place.same("out", "new"), "{lines}");
    place.fails("shinglecast receive out --follow --from one", 1, "not newer");
    assert!(place.same("out", "new"));
}

#[test]
fn a_follower_says_why_it_does_not_take_a_revert_without_a_serial() {
    let place = Place::new();
    place.ok("shinglecast send old --to one; shinglecast send new --to two");
    let told = place.ok("cat one two one | shinglecast receive out --follow").stderr;
    assert!(told.contains("must raise --serial") && place.same("out", "new"), "{told}");
}

#[test]
fn a_watched_file_is_stored_once_for_each_version() {
    let place = Place::new();
    place.ok("cp old file; shinglecast send file --serial 1 --to once");
    let (once, size) =
        (place.read("once").len() as u64, || place.path("s").metadata().unwrap().len());
    place.write("s", "");
    let _sender = place.start("shinglecast send file --watch --settle 100ms --serial 1 --to s");
    wait_until(|| size() == once);
    place.ok("cp new next; mv next file");
    wait_until(|| size() == 2 * once);
    let lines = place.ok("shinglecast receive out --follow --json --from s").stdout;
    assert!(lines.lines().count() == 2 && place.same("out", "new") && size() < 3 * once);
}

#[test]
fn a_version_left_in_a_spool_gives_way_to_the_one_on_the_link() {
    let place = Place::new();
    place.ok("shinglecast send old --packets 50 --to one; shinglecast send new --to two");
    place.fails("shinglecast receive out --from one --spool kept", 3, "the spool keeps");
    // With any of these, the spool alone completes `old`.
    for held in ["old", "new"] {
        let receive =
            format!("cp kept spool; cp {held} out; shinglecast receive out --spool spool");
        place.ok(&format!("{receive} --from two"));
        assert!(place.same("out", "new"));
        place.ok(&format!("{receive} --from one"));
        assert!(place.same("out", "old"));
    }
    place.ok("cp kept spool; cp new out; shinglecast send old --serial 5 --to three");
    place.ok("shinglecast receive out --spool spool --from three");
    assert!(place.same("out", "old"));
}

#[test]
fn short_passes_add_up_in_a_spool_even_with_a_torn_tail() {
    let place = Place::new();
    let pass = "shinglecast send new --packets 130 | shinglecast receive out --spool spool";
    place.fails(pass, 3, "the spool keeps");
    place.fails(&format!("truncate -s -100 spool; {pass}"), 3, "259 packets");
    place.ok(pass);
    assert!(place.same("out", "new") && place.names() == ["new", "old", "out"]);
}

#[test]
fn a_spool_survives_a_kill_and_serves_one_receiver_at_a_time() {
    let place = Place::new();
    place.ok("mkfifo link; shinglecast send new --packets 200 --to s");
    let receiver = place.start("shinglecast receive out --from link --spool spool");
    let mut link = std::fs::OpenOptions::new().write(true).open(place.path("link")).unwrap();
    link.write_all(&place.read("s")).unwrap();
    wait_until(|| place.path("spool").metadata().is_ok_and(|spool| spool.len() > 240_000));
    place.fails("shinglecast receive other --spool spool", 1, "another receiver");
    drop(receiver);
    place.ok("shinglecast send new --packets 150 | shinglecast receive out --spool spool");
    assert!(place.same("out", "new"));
}

#[test]
fn a_follower_that_writes_to_a_descriptor_builds_each_version_on_the_last() {
    let place = Place::new();
    place.ok("shinglecast send old --serial 1 --to one; shinglecast send new --serial 2 --packets 20 --to two");
    place
        .ok("cat one two | shinglecast receive /dev/fd/3 --follow 3> out; cat old new | cmp - out");
}
