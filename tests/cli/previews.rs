//! What operators see before they trust: lists of changes, sticks and progress.

use serde_json::json;

use crate::common::random;
use crate::place::*;

const ITEMS: &str = "changed a\ncreated d\ncreated d/b\ncreated e\\x1b[1m\\xff\ndeleted z\n";

fn trees() -> Place {
    let place = Place::new();
    place.ok(r"mkdir -p src/d out; echo a > src/a; echo b > src/d/b; : > src/$'e\x1b[1m\xff'
        echo A > out/a; echo z > out/z; cp -p old src/same; cp -p old out/same");
    place
}

#[test]
fn a_dry_run_lists_what_the_real_run_then_does_and_touches_nothing() {
    for format in ["", "--format 3 --since 1h"] {
        let place = trees();
        place.ok(&format!("shinglecast send src {format} --to s"));
        let receive = "shinglecast receive out --from s --delete --state state --backup-dir kept \
            --exec 'cp $SHINGLECAST_CHANGES listed'";
        let state = || place.ok("find . -printf '%p %s %T@ %C@\n' | sort").stdout;
        let before = state();
        assert_eq!(place.ok(&format!("{receive} --dry-run")).stdout, ITEMS);
        let report = place.json(&format!("{receive} --dry-run --json"));
        assert_eq!(report["items"][4], json!({"change": "deleted", "path": "z"}));
        assert_eq!(state(), before);

        assert_eq!(place.ok(&format!("{receive} --itemize; diff -r src out")).stdout, ITEMS);
        assert_eq!(place.text("listed"), ITEMS);
    }
}

#[test]
fn a_dry_run_of_a_file_leaves_it_alone() {
    let place = Place::new();
    place.ok("shinglecast send new --to s");
    for (out, item) in [("old", "changed old\n"), ("none", "created none\n"), ("new", "")] {
        assert_eq!(place.ok(&format!("shinglecast receive {out} --from s -n")).stdout, item);
    }
    assert!(!place.same("old", "new") && place.names() == ["new", "old", "s"]);
}

#[test]
fn a_check_reads_the_list_and_may_ask_for_later() {
    let place = trees();
    let url = loopback("127.0.0.1").unwrap();
    let _sender = place.start(&format!("shinglecast send src --to {url} --rate 200kbit"));
    let check = "cp $SHINGLECAST_CHANGES listed; test -e asked || { touch asked; exit 75; }";
    let receiver = place.start(&format!(
        "shinglecast receive out --from {url} --follow --delete --json --check '{check}'"
    ));
    assert_eq!(receiver.json()["deleted"], 1);
    assert_eq!(place.text("listed"), ITEMS);
}

#[test]
fn a_stick_has_a_size_and_a_date_and_an_older_one_is_refused() {
    let place = Place::new();
    let send = "shinglecast send --format 3 --channel maps --bytes 700kB";
    place.ok(&format!("{send} old --serial 1767225600000 --to january; {send} new --to later"));
    assert_eq!(place.read("january").len(), 700_000 / 1200 * 1200);
    assert!(place.ok("shinglecast inspect january").stdout.contains("2026-01-01T00:00:00Z"));
    place.fails("shinglecast send old --bytes 1kB", 2, "less than one packet");
    let receive = "shinglecast receive out --channel maps --state state --from";
    place.ok(&format!("{receive} later"));
    assert!(place.run(&format!("{receive} january")).status != 0 && place.same("out", "new"));
}

#[test]
fn a_receiver_that_ends_early_says_about_how_much_it_lacks() {
    let place = Place::new();
    place.write("other", random(5, 300_000));
    let send = "shinglecast send new --start 0";
    let whole = packets_heard(&place.json(&format!("{send} | shinglecast receive whole --json")));
    for old in ["", "--old other"] {
        for packets in [5, whole / 4, whole * 3 / 4] {
            let receive = format!("shinglecast receive out {old} --metrics m");
            let said = place.run(&format!("{send} --packets {packets} | {receive}")).stderr;
            let metric = place.ok("awk '/^shinglecast_receive_remaining/ { print $2 }' m").stdout;
            let left: u64 = metric.trim().parse().unwrap();
            assert!(said.contains(&format!(" {left} more")), "{said} {left}");
            assert!((whole * 2 / 3..whole * 3 / 2).contains(&(packets + left)), "{said}");
        }
    }
}

#[test]
fn either_of_two_signatures_is_enough() {
    let place = Place::new();
    place.ok("for key in a b c; do shinglecast keygen signing $key; done
        shinglecast send new --sign a --sign b --packets 900 --to s");
    for key in ["a", "b"] {
        place.ok(&format!("shinglecast receive {key}.out --trust {key}.pub --from s"));
        assert!(place.same(&format!("{key}.out"), "new"));
    }
    assert_ne!(place.run("shinglecast receive out --trust c.pub --from s").status, 0);
}
