//! A watched directory in format 3, and `--since`.

use serde_json::Value;

use crate::common::random;
use crate::place::*;

/// A tree of 2 MB in `src`, of which a receiver with nothing needs about 1,800 packets.
fn tree() -> Place {
    let place = Place::new();
    place.ok("mkdir -p src/pool src/logs; mkfifo link");
    (0..40).for_each(|n| place.write(&format!("src/pool/p{n}_1.0"), random(n, 50_000)));
    place.write("src/logs/log", random(99, 100_000));
    place
}

fn link(place: &Place, sending: &str, receiving: &str) -> [Running; 2] {
    let send = "shinglecast send src --format 3 --watch --settle 100ms --rate 40Mbit --to link";
    let receive = "shinglecast receive out --from link --follow --delete --json";
    [place.start(&format!("{send} {sending}")), place.start(&format!("{receive} {receiving}"))]
}

/// The report of the version that makes the mirror whole.
fn catch_up(place: &Place, receiver: &Running) -> Value {
    let is_whole = |_: &Value| place.run("diff -r src out").status == 0;
    std::iter::repeat_with(|| receiver.json()).find(is_whole).unwrap()
}

#[test]
fn a_newcomer_takes_the_base_and_then_hears_only_what_changes() {
    let place = tree();
    place.ok("shinglecast keygen signing k; shinglecast keygen shared s");
    let [_sender, receiver] = link(
        &place,
        "--sign k --key s --encrypt",
        "--trust k.pub --key s --check true --spool spool",
    );
    catch_up(&place, &receiver);
    let inode = place.ok("stat -c %i out/pool/p7_1.0").stdout;
    for change in [
        "echo line >> src/logs/log",
        "{ cat src/pool/p3_1.0; echo more; } > src/pool/p3_1.1",
        "rm src/pool/p4_1.0",
        "cp src/pool/p5_1.0 src/copy",
        "{ cat src/logs/log; echo last; } > rotated; : > src/logs/log; mv rotated src/logs/log.1",
        "mv src/pool src/renamed",
    ] {
        place.ok(change);
        let report = catch_up(&place, &receiver);
        assert!(packets_heard(&report) < 42, "{change}: {report}");
    }
    assert_eq!(place.ok("stat -c %i out/renamed/p7_1.0").stdout, inode);
}

#[test]
fn a_laggard_goes_through_the_base_and_local_damage_is_repaired() {
    let place = tree();
    place.ok("cp -a src out; rm out/pool/p1_1.0; echo stray > out/stray");
    let _sender = place.start("shinglecast send src --format 3 --watch --settle 100ms --to link");
    // Once a newcomer has finished, the base is on the air, however slow this machine is.
    let follow = "shinglecast receive out --follow --delete --json";
    let receiver = place.start(&format!("sh -c 'shinglecast receive first; exec {follow}' < link"));
    assert!(packets_heard(&catch_up(&place, &receiver)) < 900);
    // The size and the time stay, so only the time of change can tell.
    place.ok(
        "cd out/pool; echo x | dd of=p2_1.0 conv=notrunc; touch -r ../../src/pool/p2_1.0 p2_1.0",
    );
    catch_up(&place, &receiver);
}

#[test]
fn a_cut_or_foreign_cache_and_an_edit_that_keeps_size_and_time_end_in_the_right_tree() {
    let place = tree();
    place.ok("cp -a src out");
    for harm in [
        "true",
        "truncate -s -5 .src.shinglecast-digests",
        "cp .src.shinglecast-digests .out.shinglecast-cache",
    ] {
        place.ok(&format!("{harm}; cp -p src/logs/log was; head -c 9 /dev/urandom | dd of=src/logs/log conv=notrunc"));
        place.ok("touch -r was src/logs/log; sleep 0.1");
        let [_sender, receiver] = link(&place, "", "");
        catch_up(&place, &receiver);
    }
}

#[test]
fn since_sends_only_what_is_new_and_a_receiver_that_lacks_more_names_it() {
    let place = tree();
    place.ok("cp -a src out; cp -a src behind; rm behind/pool/p9_1.0; sleep 4");
    place.write("src/fresh", random(7, 30_000)[1..].repeat(2));
    place.ok("shinglecast send src --since 2s --to stick");
    assert!(place.read("stick").len() < 200_000);
    place.ok("shinglecast receive out --from stick; diff -r src out");
    place.fails("shinglecast receive behind --from stick", 1, "pool/p9_1.0");
    assert!(!place.path("behind/fresh").exists());
}

#[test]
fn a_stream_of_recent_files_fills_its_stick_without_waiting_for_a_base() {
    let place = Place::new();
    place.ok("mkdir src; echo new > src/file; shinglecast send src --since 1h --bytes 24MB --to s");
    assert_eq!(place.read("s").len(), 24_000_000);
    place.ok("shinglecast receive out --from s && diff -r src out");
}

#[test]
fn a_tree_that_is_scanned_in_parts_follows_every_change_at_either_end() {
    let place = tree();
    // Long names make the index large enough for that.
    place.ok("for d in a b c a/deep; do mkdir src/$d; for n in $(seq 90); do
        echo $d $n > src/$d/$(printf %0200d $n); done; echo $d > src/$d/f; : > src/$d/e; done");
    place.ok("cp -a src out");
    let [_sender, receiver] = link(&place, "", "");
    catch_up(&place, &receiver);
    for change in [
        "echo more >> src/a/deep/f",
        "mv src/a src/x; mv src/b src/a; mv src/x src/b",
        "ln src/c/e src/a/twin; echo 'by another name' > src/a/twin",
        "echo damage > out/b/deep/f; echo stray > out/c/stray; echo new > src/pool/new",
        "rm -r src/b/deep; echo file > src/b/deep",
    ] {
        place.ok(change);
        catch_up(&place, &receiver);
    }
    assert_eq!(place.read("out/c/e"), b"by another name\n");
}
