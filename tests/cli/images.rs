//! Disk images: holes, scratch, formats, several old versions, and block devices.

use std::os::unix::fs::MetadataExt;

use crate::common::random;
use crate::place::*;

#[test]
fn a_sparse_file_stays_sparse_and_in_format_2_its_zeros_are_free() {
    let place = Place::new();
    place.ok("truncate -s 2M image; cat old >> image; truncate -s 4M image");
    for (format, most) in [(1, 8_000_000), (2, 450_000)] {
        let report = place.json(&format!(
            "shinglecast send image --format {format} | shinglecast receive out{format} --json"
        ));
        let out = format!("out{format}");
        assert!(
            place.same(&out, "image") && report["bytes_heard"].as_u64().unwrap() < most,
            "{report}"
        );
        assert!(place.path(&out).metadata().unwrap().blocks() * 512 < 400_000);
    }
}

#[test]
fn a_large_pipe_goes_through_scratch_that_leaves_nothing() {
    let place = Place::new();
    let big = "(cat old; head -c 40M /dev/zero; cat new)";
    place.ok(&format!(
        "mkdir room; {big} | shinglecast send - --format 2 --scratch room | shinglecast receive out"
    ));
    place.ok(&format!("{big} | cmp - out && rmdir room"));
    place.fails(
        &format!("ulimit -f 20000; shinglecast send - --scratch . < <{big}"),
        1,
        "scratch in .: file too large",
    );
}

#[test]
fn several_old_versions_all_help() {
    let place = Place::new();
    let [one, other] = [5, 6].map(|seed| random(seed, 300_000));
    place.write("new", [&one[..150_000], &other[150_000..]].concat());
    place.write("one", one);
    place.ok("mkdir folder");
    place.write("folder/other", other);
    let report = place.json(
        "shinglecast send new | shinglecast receive out --old one --old old --old folder --json",
    );
    assert!(
        place.same("out", "new") && report["bytes_heard"].as_u64().unwrap() < 60_000,
        "{report}"
    );
}

#[test]
fn a_replaced_file_can_be_kept() {
    let place = Place::new();
    place.ok("cp old out; for i in 1 2; do shinglecast send new | shinglecast receive out --backup-dir kept; done");
    assert!(place.same("out", "new") && place.same("kept/out", "old"));
    assert_eq!(place.ok("ls -A kept").stdout, "out\n");
}

/// A loop device over the file with this name.
struct Loop<'a>(&'a Place, String);

impl<'a> Loop<'a> {
    fn new(place: &'a Place, name: &str, content: &[u8]) -> Self {
        place.write(name, content);
        Self(place, place.ok(&format!("losetup --find --show {name}")).stdout.trim().to_owned())
    }

    fn read(&self) -> Vec<u8> {
        std::fs::read(&self.1).unwrap()
    }
}

impl Drop for Loop<'_> {
    fn drop(&mut self) {
        self.0.run(&format!("losetup --detach {}", self.1));
    }
}

#[test]
#[ignore = "needs root"]
fn a_device_is_updated_in_place_and_only_where_it_differs() {
    let (place, old) = (Place::new(), random(1, 4 << 20));
    let slot = Loop::new(&place, "slot", &old);
    let receive = format!("shinglecast receive {} --write-device --json", slot.1);
    let mut new = old[..3_000_001].to_vec();
    new[2_000_000] ^= 1;
    place.write("new", &new);
    assert_eq!(place.json(&format!("shinglecast send new | {receive}"))["bytes_written"], 4096);
    assert!(slot.read() == [&new, &old[new.len()..]].concat());

    new.rotate_left(1_200_000);
    place.write("new", &new);
    let report = place.json(&format!("shinglecast send new | {receive}"));
    assert!(report["bytes_heard"].as_u64().unwrap() < 100_000, "{report}");
    // A packed stream must tell just as truly which old bytes it needs.
    for shift in [0, 1_500_000] {
        new = [&crate::common::text(1, 100_000)[..], &new].concat()[..new.len()].to_vec();
        new.rotate_right(shift);
        place.write("new", &new);
        let outcome = place.ok(&format!("shinglecast send new -z | {receive}"));
        assert!(outcome.stderr.is_empty(), "{outcome:?}");
    }
    place.ok(&format!("shinglecast send {} | shinglecast receive copy --old slot", slot.1));
    assert!(place.read("copy") == [&new, &old[new.len()..]].concat());
}

#[test]
#[ignore = "needs root"]
fn a_device_is_refused_early_and_two_slots_share_one_history() {
    let place = Place::new();
    let [a, b, small] = [("a", 1 << 20), ("b", 1 << 20), ("small", 4096)]
        .map(|(name, size)| Loop::new(&place, name, &vec![0; size]));
    let (one, other) = (&a.1, &b.1);
    place.ok("shinglecast keygen signing key; shinglecast send old --sign key --serial 1 --to s1
        shinglecast send new --sign key --serial 2 --to s2; head -c 12000 s2 > first");
    place.fails(&format!("shinglecast receive {one} --from s1"), 1, "--write-device");
    place.fails(
        &format!("shinglecast receive {} --write-device --from first", small.1),
        1,
        "too small",
    );
    place.fails(
        &format!("shinglecast receive {one} --write-device --trust key.pub --from s1"),
        2,
        "--state",
    );
    let mut exclusive = std::fs::OpenOptions::new();
    std::os::unix::fs::OpenOptionsExt::custom_flags(exclusive.read(true), nix::libc::O_EXCL);
    let mounted = exclusive.open(one).unwrap();
    place.fails(&format!("shinglecast receive {one} --write-device"), 1, "mounted or in use");
    drop(mounted);

    let receive = "shinglecast receive --write-device --trust key.pub --state state";
    place.fails(&format!("{receive} {one} --from s1 --check false"), 1, "vetoed");
    assert!(a.read().iter().all(|&byte| byte == 0));
    place.ok(&format!("{receive} {one} --from s1 --check 'cmp old $SHINGLECAST_PATH'"));
    place.ok(&format!(
        "{receive} {other} --old {one} --from s2 --exec 'echo $SHINGLECAST_PATH > boot'"
    ));
    assert!(a.read().starts_with(&place.read("old")) && b.read().starts_with(&place.read("new")));
    assert_eq!(place.text("boot").trim(), other);
    place.fails(&format!("{receive} {one} --from s1"), 1, "not newer");
}
