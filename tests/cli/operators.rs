//! What must not be exposed, destroyed or held up where an operator's setup is a little unusual.

use crate::common::random;
use crate::place::*;

/// Runs a script as root, with mounts and a network of its own.
fn isolated(place: &Place, script: &str) {
    place.write("script", script);
    place.ok("unshare -mn bash -eo pipefail script");
}

#[test]
fn a_signing_key_is_not_sent_under_any_name() {
    let place = Place::new();
    place.ok("mkdir site; shinglecast keygen signing key; ln key site/linked; cp key site/copied");
    let outcome =
        place.ok("echo x > site/f; shinglecast send site --sign key | shinglecast receive out");
    assert_eq!(place.ok("ls out").stdout, "f\n");
    assert!(outcome.stderr.contains("linked") && outcome.stderr.contains("copied"));
    place.fails("shinglecast send key --sign key --to s", 2, "would broadcast the key");
}

#[test]
fn only_a_stream_or_an_empty_file_is_overwritten_by_a_stream() {
    let place = Place::new();
    place.ok("touch s; shinglecast send new --to s; shinglecast send old --to s; cp old kept");
    place.fails("shinglecast send new --to kept", 1, "no stream");
    assert!(place.same("kept", "old"));
}

#[test]
fn a_link_on_the_way_to_the_state_is_not_deleted() {
    let place = Place::new();
    place.ok("mkdir src out disk; echo x > src/f; ln -s ../disk out/var");
    place.ok("shinglecast send src | shinglecast receive out --delete --state out/var/state");
    assert!(place.path("out/var").is_symlink() && place.same("out/f", "src/f"));
}

#[test]
fn a_backup_is_closed_to_those_whom_the_target_kept_out() {
    let place = Place::within(std::env::temp_dir());
    place.ok("chmod 755 .; mkdir -m 755 src kept; mkdir -m 700 out; cp old out/f; cp new src/f");
    place.ok("chmod 644 out/f; shinglecast send src | shinglecast receive out --backup-dir kept");
    assert_eq!(place.ok("stat -c %a kept/f").stdout, "600\n");
}

#[test]
fn a_renamed_file_keeps_its_inode_and_hard_links_stay_one_file() {
    let place = Place::new();
    place.ok("mkdir -p src/one; cp old src/one/big; cp new src/a; ln src/a src/b; cp -a src out");
    let before = place.ok("stat -c %i out/one/big").stdout;
    place.ok("mv src/one src/two; touch -d 2024-01-01 src/a");
    place.ok("shinglecast send src | shinglecast receive out --delete; diff -r src out");
    assert_eq!(place.ok("stat -c %i out/two/big").stdout, before);
    assert_eq!(place.ok("stat -c %h out/a out/b").stdout, "2\n2\n");
}

#[test]
fn staged_files_are_not_inside_the_target() {
    let place = Place::new();
    place.ok("mkdir src out; cp new src/f");
    place.ok("shinglecast send src | shinglecast receive out --check 'find out -type f > seen'");
    assert_eq!(
        (place.text("seen").as_str(), place.names().join(" ").as_str()),
        ("", "new old out seen src")
    );
}

#[test]
fn excluded_files_cost_no_air_on_a_second_run() {
    let place = Place::new();
    place.ok("mkdir src");
    for number in 0..200 {
        place.write(&format!("src/{number}.c"), random(number, 2000));
        place.write(&format!("src/{number}.o"), random(1000 + number, 2000));
    }
    let sync = "shinglecast send src --exclude '*.o' | shinglecast receive out --delete --json";
    place.ok(&format!("cp -a src out; {sync}"));
    assert_eq!(place.json(sync)["way"], "unchanged");
}

#[test]
fn patterns_leave_out_what_git_does() {
    let place = Place::new();
    place.ok("mkdir -p src/x/y src/a; git init -q --bare g; touch src/x/y/b src/a/b");
    for middle in "]-\\[!^{:a.d0Z ".chars() {
        place.write(&format!("src/a{middle}b"), "");
    }
    let patterns = [
        r"a[\]]b",
        r"a[\\]b",
        r"a[a-c-e]b",
        r"a[]-a]b",
        r"a[!]-]b",
        r"a[^a]b",
        r"a[\!-]b",
        r"a[--0]b",
        r"a[[:digit:][:upper:]]b",
        r"a[[:punct:]]b",
        r"a[[:a]b",
        r"a[Z-\]]b",
        r"a[\^]b",
        "***/b",
        "a**b",
        "x/***",
        "a[.-0]b",
        "a[d-a]b",
    ];
    for pattern in patterns {
        place.write("ignore", pattern);
        let git = place
            .ok("cd src; git --git-dir=../g --work-tree=. ls-files -zo -X ../ignore | sort -z");
        place.ok(r#"rm -rf out; shinglecast send src --exclude="$(cat ignore)" | shinglecast receive out"#);
        assert_eq!(
            place.ok(r"find out -type f -printf '%P\0' | sort -z").stdout,
            git.stdout,
            "{pattern}"
        );
    }
    place.fails(
        "shinglecast send src --exclude '[[:dgit:]]' --to s",
        2,
        "class that does not exist",
    );
}

#[test]
fn what_is_past_a_limit_is_refused_before_it_is_read() {
    let place = Place::new();
    place.ok("truncate -s 1100M one two");
    place.fails("ulimit -v 1000000; shinglecast send one --patch-from two --to s", 1, "2 GiB");
}

#[test]
#[ignore = "needs root"]
fn rights_that_are_not_carried_are_named_and_open_nothing() {
    let place = Place::new();
    place.ok("mkdir src; cd src; touch acl cap suid; chmod 600 acl; setfacl -m u:4005:rw acl");
    place.ok("chmod 4755 src/suid; setcap cap_net_raw+ep src/cap");
    let said = place.ok("shinglecast send src | shinglecast receive out").stderr;
    assert!(["ACL", "capabilities", "setuid"].iter().all(|what| said.contains(what)), "{said}");
    assert_eq!(place.ok("stat -c %a out/acl").stdout, "600\n");
    place.ok("setcap cap_net_raw+ep old; shinglecast send new | shinglecast receive old");
    assert_eq!(place.ok("getcap old").stdout, "");
}

#[test]
#[ignore = "needs root"]
fn a_file_whose_group_is_lost_stays_closed_to_its_new_group() {
    let place = Place::within(std::env::temp_dir());
    place.ok("mkdir src out; cp new src/f; cp old out/f; chmod 640 src/f out/f; cp $(which shinglecast) sc");
    place.ok("chown 4001:4242 out/f; chown 4001 out .; shinglecast send src --to s");
    for _ in 0..2 {
        place.ok("setpriv --reuid 4001 --regid 100 --clear-groups ./sc receive out --from s");
        assert_eq!(place.ok("stat -c %a out/f").stdout, "600\n");
    }
}

#[test]
#[ignore = "needs root"]
fn a_mount_that_goes_deletes_nothing_and_is_not_filled_again() {
    let script = r#"
        mkdir -p src/data out; mount -t tmpfs x src/data; mount -t tmpfs x out; touch src/data/f; mkfifo link
        trap 'kill $(jobs -p)' EXIT
        await() { timeout 60 sh -c "until $1; do sleep 0.1; done"; }
        shinglecast send src --watch --settle 200ms --rate 1Mbit --to link &
        shinglecast receive out --follow --delete --from link 2> said &
        await '[ -e out/data/f ]'; umount -l src/data; touch src/g
        await '[ -e out/g ]'; test -e out/data/f
        umount -l out; touch src/h
        await 'grep -q "no longer mounted" said'; test -z "$(ls -A out)"
    "#;
    isolated(&Place::new(), script);
}

#[test]
#[ignore = "needs root"]
fn a_read_only_mount_of_the_receivers_own_only_costs_a_warning() {
    let script = "mkdir -p src out/snapshots; cp new src/f; mount -t tmpfs x out/snapshots
        touch out/snapshots/s; mount -o remount,ro out/snapshots
        shinglecast send src | shinglecast receive out --delete 2> said
        cmp src/f out/f; grep -q read-only said";
    isolated(&Place::new(), script);
}

#[test]
#[ignore = "needs root"]
fn a_sender_tells_the_truth_about_a_dead_or_slow_link() {
    let script = "ip link add name va type veth peer name vb; ip addr add 10.9.0.1/24 dev va label vip
        ip link set va up; send='shinglecast send new --to udp://10.9.0.255:4000 --duration 1s --metrics m'
        if $send 2> said; then exit 1; fi
        grep -q 'no carrier' said; grep -q 'packets_total.* 0$' m
        ip link set vb up; tc qdisc add dev va root tbf rate 9600bit burst 2000 limit 1000000
        timeout 60 $send --interface 10.9.0.1";
    isolated(&Place::new(), script);
}
