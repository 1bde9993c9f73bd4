//! `send DIR` and `receive DIR`.

use serde_json::Value;

use crate::place::*;

/// A place with the directory `site`.
fn with_site() -> Place {
    let place = Place::new();
    place.ok("mkdir -p site/pages/empty; mv old site/big; echo hello > site/pages/index; ln -s pages site/link");
    place
}

/// Whether two directories agree in names, types, modes, contents and the times of files.
fn mirrors(place: &Place, one: &str, other: &str) -> bool {
    let list = |name| {
        format!(
            "<(cd {name}; find . -mindepth 1 -printf '%p %y %m %l' -type f -printf ' %T@' , -printf '\\n' | sort)"
        )
    };
    place
        .run(&format!(
            "diff -r --no-dereference {one} {other} && cmp {} {}",
            list(one),
            list(other)
        ))
        .status
        == 0
}

fn counts(report: &Value) -> [u64; 3] {
    ["created", "changed", "deleted"].map(|name| report[name].as_u64().unwrap())
}

#[test]
fn a_directory_is_mirrored_and_only_delete_removes_anything() {
    let place = with_site();
    let sync = |flags: &str| {
        place.json(&format!("shinglecast send site | shinglecast receive copy --json {flags}"))
    };
    assert!(counts(&sync("")) == [5, 0, 0] && mirrors(&place, "site", "copy"));
    let again = sync("");
    assert!(counts(&again) == [0, 0, 0] && again["way"] == "unchanged");

    place.ok("mv site/big site/moved; echo again >> site/pages/index");
    let report = sync("");
    assert!(counts(&report) == [1, 1, 0] && packets_heard(&report) < 20, "{report}");
    place.fails(
        "shinglecast send site | shinglecast receive copy --delete --max-delete 0",
        1,
        "--max-delete",
    );
    assert_eq!(counts(&sync("--delete --backup-dir kept")), [0, 0, 1]);
    assert!(mirrors(&place, "site", "copy") && place.same("kept/big", "site/moved"));
    place.fails(
        "mkdir -p none/lost+found; shinglecast send none | shinglecast receive copy --delete",
        1,
        "is empty",
    );
    assert!(mirrors(&place, "site", "copy"));
}

#[test]
fn a_directory_and_a_file_refuse_each_others_streams() {
    let place = with_site();
    place.fails("shinglecast send site | shinglecast receive new", 1, "directory");
    place.fails("shinglecast send new | shinglecast receive site", 1, "directory");
    place.fails("shinglecast send site --format 1", 2, "needs format 2");
}

#[test]
fn what_is_excluded_or_ours_is_neither_sent_nor_deleted() {
    let place = with_site();
    place.ok(
        "mkdir copy; echo a > site/a.log; echo b > copy/b.log; shinglecast keygen signing site/key",
    );
    place.ok("shinglecast send site --exclude '*.log' --no-times --sign site/key --state site/state --to site/s");
    place.ok("shinglecast receive copy --from site/s --delete --follow --state copy/state --spool copy/spool");
    assert_eq!(place.ok("ls -A copy | xargs").stdout, "b.log big key.pub link pages spool state\n");
    // The patterns are remembered, so the receiver forms the very same string.
    let again = place.json(
        "shinglecast receive copy --from site/s --state copy/state --spool copy/spool --json",
    );
    assert_eq!(again["way"], "unchanged");
    assert!(place.ok("shinglecast inspect site/s").stdout.contains("a directory without times"));
}

#[test]
fn a_watched_directory_is_followed_and_left_unread_while_it_is_idle() {
    let (place, url) = (with_site(), loopback("127.0.0.1").unwrap());
    let follower =
        place.start(&format!("shinglecast receive copy --follow --delete --json --from {url}"));
    let sender = place
        .start(&format!("shinglecast send site --watch --settle 100ms --to {url} --rate 8Mbit"));
    assert_eq!(counts(&follower.json()), [5, 0, 0]);
    place.ok("rm site/link");
    assert!(counts(&follower.json()) == [0, 0, 1] && mirrors(&place, "site", "copy"));

    if cfg!(target_os = "linux") {
        let read = |end: &Running| {
            let figures = std::fs::read_to_string(format!("/proc/{}/io", end.child.id())).unwrap();
            figures.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap()
        };
        let before = [&sender, &follower].map(read);
        std::thread::sleep(std::time::Duration::from_millis(2500));
        assert!(read(&sender) - before[0] < 300_000 && read(&follower) - before[1] < 300_000);
    }
    place.ok("rm copy/pages/index");
    assert!(counts(&follower.json()) == [1, 0, 0] && mirrors(&place, "site", "copy"));
}

#[cfg(feature = "zstd")]
#[test]
fn a_directory_takes_patch_lanes_and_an_estimate() {
    let place = with_site();
    let text = crate::common::text(1, 10_000);
    place.write("site/big", &text);
    place.ok("cp -a site before; cp -a site copy");
    place.write("site/big", crate::common::edited(&text, 50, 2));
    let report = place.json(
        "shinglecast send site --patch-from before --level 3 | shinglecast receive copy --json",
    );
    assert!(report["way"] == "patch" && mirrors(&place, "site", "copy"), "{report}");
    let estimate = place.ok("shinglecast estimate before site --level 3").stdout;
    assert!(
        estimate.starts_with("A directory") && estimate.contains("Add --patch-from"),
        "{estimate}"
    );
}

#[test]
fn a_follower_still_builds_on_what_a_refused_version_would_have_deleted() {
    let place = Place::new();
    place.ok("mkdir site; cp new site/big; touch site/a site/b; cp -a site copy; mkfifo link
        shinglecast send site --serial 2 --packets 20 --to undone
        rm site/big site/a; shinglecast send site --serial 1 --to accident");
    let follower = place.start(
        "shinglecast receive copy --follow --delete --max-delete 1 --json --from link 2> told",
    );
    let mut link = std::fs::OpenOptions::new().write(true).open(place.path("link")).unwrap();
    std::io::Write::write_all(&mut link, &place.read("accident")).unwrap();
    place.await_words("told", "will try again");
    std::io::Write::write_all(&mut link, &place.read("undone")).unwrap();
    assert!(follower.json()["serial"] == 2 && place.same("copy/big", "new"));
}
