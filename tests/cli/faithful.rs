//! `-a`, judged by rsync. Most of it needs root.

use crate::place::*;

const DIFFERENCES: &str = "rsync -naHAXic --numeric-ids --delete src/ out/";

/// A tree with one of everything that only `-a` carries.
fn root() -> Place {
    let place = Place::new();
    place.ok("set -e; mkdir -p src/bin src/dev src/shared; cd src
        cp ../old bin/su; chown 12:34 bin/su; chmod 6755 bin/su; ln bin/su shared/again
        cp ../new bin/ping; setcap cap_net_raw=ep bin/ping; setfattr -n user.note -v hello bin/ping
        : > empty; ln empty shared/empty; ln -s bin/su link; chown -h 5:6 link
        mkfifo -m 640 dev/pipe; mknod dev/null c 1 3; mknod -m 660 dev/disk b 7 200
        chown 0:50 shared; chmod 3775 shared; setfacl -m u:77:rx,d:g:88:rwx shared
        setfacl -m u:99:r empty; chown 1:2 .; chmod 750 .; touch -d 2020-02-02 .");
    place
}

#[test]
#[ignore = "needs root"]
fn rsync_finds_no_difference_after_any_change() {
    for format in ["", "--best", "--format 3 --since 1h"] {
        let place = root();
        let sync =
            format!("shinglecast send src -a {format} | shinglecast receive out -a --delete");
        for change in [
            "true",
            "chown 13:35 src/bin/su; chmod 4711 src/bin/su",
            "setcap -r src/bin/ping; setfattr -x user.note src/bin/ping; setfacl -b src/shared",
            "rm src/shared/again; cp -a src/bin/su src/shared/again; ln src/bin/ping src/ping",
            "rm src/dev/null src/dev/pipe; mknod src/dev/null c 1 5; echo file > src/dev/pipe",
            "echo more >> src/bin/ping; chmod 755 src",
            "chown 7 out/bin/su out/shared; setfattr -n user.stray -v 1 out/empty",
        ] {
            place.ok(&format!("{change}; {sync}"));
            assert_eq!(place.ok(DIFFERENCES).stdout, "", "{format}: {change}");
        }
    }
}

#[test]
#[ignore = "needs root"]
fn a_receiver_without_the_flag_or_the_right_applies_none_of_it() {
    let place = root();
    place.ok("chmod 777 .; cp $(command -v shinglecast) command; shinglecast send src -a --to s");
    let nobody = "setpriv --reuid 12345 --regid 12345 --clear-groups ./command receive -a";
    for receive in ["shinglecast receive", nobody] {
        let said = place.ok(&format!("rm -rf out .out.*; {receive} out --from s")).stderr;
        assert_eq!(said.matches("hard links and special files").count(), 1, "{said}");
        let found =
            "find out -perm /6000 -o -type b -o -type c -o -type p -o -uid 12; getcap -r out";
        assert_eq!(place.ok(found).stdout, "");
        assert!(place.same("out/bin/su", "old") && place.same("out/shared/again", "old"));
    }
}

#[test]
#[ignore = "needs root"]
fn a_change_of_metadata_alone_costs_a_few_packets_with_or_without_the_flag() {
    for flag in ["-a", ""] {
        let place = Place::new();
        place.ok("mkdir src; cd src; for n in $(seq 1500); do echo $n > $n; done
            for n in $(seq 20); do chown $n:$n $(seq $n 20 1500); done");
        let sync = format!("shinglecast send src -a | shinglecast receive out {flag} --json");
        let whole = packets_heard(&place.json(&sync));
        let heard = packets_heard(&place.json(&format!("chown 77 src/700; {sync}")));
        assert!(heard <= 6 && whole > 40, "{flag}: {heard} of {whole}");
    }
}

#[test]
#[ignore = "needs root"]
fn a_watched_tree_carries_its_metadata_too() {
    let place = root();
    place.ok("mkfifo link");
    let _sender =
        place.start("shinglecast send src -a --best --watch --settle 50ms --rate 20Mbit --to link");
    let _receiver = place.start("shinglecast receive out -a --follow --delete --from link");
    for change in ["true", "chmod 755 src/bin/su", "ln src/bin/ping src/ping; chgrp 9 src/dev/disk"]
    {
        place.ok(change);
        wait_until(|| place.run(DIFFERENCES).stdout.is_empty());
    }
}
