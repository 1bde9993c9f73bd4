//! Pipes and files, when all goes well.

use crate::place::*;

#[test]
fn a_pipe_updates_a_file_in_place_and_the_sender_ends_silently() {
    let place = Place::new();
    let outcome =
        place.ok("chmod 640 old; shinglecast send new | shinglecast receive old; stat -c %a old");
    assert!(place.same("old", "new") && outcome.stdout == "640\n");
    assert!(
        outcome.stderr.lines().count() == 1 && outcome.stderr.contains("for a file of 300.0 kB"),
        "{outcome:?}"
    );
    assert_eq!(place.names(), ["new", "old"]);
}

#[test]
fn the_bytes_reported_are_enough_and_no_fewer_are() {
    let place = Place::new();
    let report = place.json("shinglecast send new --start 9 --packets 50 --to s; shinglecast receive out --old old --from s --json");
    let bytes = report["bytes_heard"].as_u64().unwrap();
    assert!(place.same("out", "new") && bytes == 1200 * packets_heard(&report) && bytes < 10_000);
    assert_eq!(report["digest"], blake3::hash(&place.read("new")).to_hex().as_str());
    assert_eq!(
        (&report["way"], &report["size"]),
        (&"shingles".into(), &place.read("new").len().into())
    );
    place.ok(&format!("head -c {bytes} s | shinglecast receive again --old old"));
    place.fails(
        &format!("head -c {} s | shinglecast receive short --old old", bytes - 1),
        3,
        "too little",
    );
}

#[test]
fn a_stream_written_to_a_file_is_enough_for_anyone() {
    let place = Place::new();
    place.ok("head -c 3000 new > short; : > empty");
    for (file, flags) in
        [("new", ""), ("new", "--packet-size 64"), ("empty", ""), ("short", "--shingle-bytes auto")]
    {
        place.ok(&format!(
            "set -e; rm -f out; shinglecast send {file} {flags} > s
             dd if=/dev/zero of=s bs=4096 seek=1 count=1 conv=notrunc; shinglecast receive out --from s"
        ));
        assert!(place.same("out", file));
    }
}

#[test]
fn a_file_that_the_shell_has_opened_keeps_its_content() {
    let place = Place::new();
    place.ok("echo kept > s; cp s out; (cat s new; echo more) > expected
        shinglecast send new --to /dev/fd/3 3>> s
        (shinglecast receive /dev/stdout --from s; echo more) >> out");
    assert!(place.read("s").starts_with(b"kept\n") && place.same("out", "expected"));
}

#[test]
fn standard_input_and_output_serve_as_files() {
    let place = Place::new();
    place.ok("cat new | shinglecast send - | shinglecast receive - --old old > out");
    assert!(place.same("out", "new"));
}

#[test]
fn a_link_stays_a_link_and_an_unchanged_file_is_left_alone() {
    let place = Place::new();
    place.ok("ln -s old link; shinglecast send new | shinglecast receive link; test -L link");
    assert!(place.same("old", "new"));
    let inodes = place
        .ok("stat -c %i old; shinglecast send new | shinglecast receive old; stat -c %i old")
        .stdout;
    assert_eq!(inodes.lines().next(), inodes.lines().last());
}

#[cfg(feature = "zstd")]
#[test]
fn patch_lanes_need_no_flag_at_the_receiver() {
    let place = Place::new();
    let known = crate::common::text(1, 20_000);
    place.write("new", crate::common::edited(&known, 50, 2));
    place.write("local", crate::common::edited(&known, 2, 3));
    place.write("known", known);
    place.ok("shinglecast send new --compress --patch-from known --level 3 --to s");
    for (out, way) in [("known", "patch"), ("local", "shingles"), ("none", "compressed")] {
        assert_eq!(place.json(&format!("shinglecast receive {out} --from s --json"))["way"], way);
        assert!(place.same(out, "new"));
    }
    let lanes = place.ok("shinglecast inspect s").stdout;
    assert!(lanes.contains("  compressed ") && lanes.contains("  patch "), "{lanes}");
}

#[test]
fn a_packed_stream_in_a_file_is_short_and_enough_for_anyone() {
    let place = Place::new();
    place.write("new", crate::common::text(1, 20_000));
    place.ok("shinglecast send new -z --to s; shinglecast receive out --from s; shinglecast receive old --from s");
    assert!(place.same("out", "new") && place.same("old", "new"));
    assert!(place.read("s").len() < place.read("new").len() * 3 / 4);
}
