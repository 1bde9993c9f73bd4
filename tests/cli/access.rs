//! Who may read a file after it was replaced, and on the way there.

use rustix::fs::{XattrFlags, getxattr, setxattr};

use crate::place::*;

const ACL: &str = "system.posix_acl_access";

/// What `setfacl -m u:1000:rw` gives a file of mode 600.
fn acl() -> Vec<u8> {
    let entries: [(u16, u16, u32); 5] =
        [(1, 6, !0), (2, 6, 1000), (4, 0, !0), (16, 6, !0), (32, 0, !0)];
    let entry = |(tag, rights, id): (u16, u16, u32)| {
        [&tag.to_le_bytes()[..], &rights.to_le_bytes(), &id.to_le_bytes()].concat()
    };
    2u32.to_le_bytes().into_iter().chain(entries.into_iter().flat_map(entry)).collect()
}

fn attribute(place: &Place, file: &str, name: &str) -> Option<Vec<u8>> {
    let mut value = [0; 256];
    getxattr(place.path(file), name, &mut value[..]).ok().map(|len| value[..len].to_vec())
}

#[test]
fn a_replaced_file_keeps_its_acl_and_attributes_and_a_new_one_takes_the_old_ones_access() {
    let place = Place::new();
    setxattr(place.path("old"), ACL, &acl(), XattrFlags::empty()).unwrap();
    setxattr(place.path("old"), "user.origin", b"here", XattrFlags::empty()).unwrap();
    place.ok("shinglecast send new --packets 20 --to s");
    place.ok("shinglecast receive sibling --old old --from s; shinglecast receive old --from s");
    assert!(place.same("old", "new"));
    assert_eq!(
        ["old", "sibling"].map(|file| attribute(&place, file, ACL)),
        [Some(acl()), Some(acl())]
    );
    assert_eq!(
        ["old", "sibling"].map(|file| attribute(&place, file, "user.origin")),
        [Some(b"here".into()), None]
    );
}

#[test]
fn the_default_acl_of_a_directory_does_not_open_a_replaced_file() {
    let place = Place::new();
    place.ok("chmod 640 old");
    setxattr(place.path("."), "system.posix_acl_default", &acl(), XattrFlags::empty()).unwrap();
    let mode = place.ok("shinglecast send new | shinglecast receive old; stat -c %a old").stdout;
    assert_eq!((&*mode, attribute(&place, "old", ACL)), ("640\n", None));
}

#[test]
fn nothing_on_the_way_is_more_readable_than_the_target() {
    let place = Place::new();
    place.ok("chmod 4700 old; umask 0; : > spool; shinglecast send new --packets 20 --to s");
    let check = "stat -c %a $SHINGLECAST_PATH spool > modes";
    place.ok(&format!("umask 0; shinglecast receive out --old old --from s --follow --spool spool --check '{check}'"));
    place.ok("stat -c %a out .out.shinglecast-applied >> modes");
    assert_eq!(place.text("modes"), "700\n600\n700\n600\n");
}

#[test]
#[ignore = "needs root"]
fn a_group_that_cannot_be_kept_gives_its_rights_to_no_other() {
    let place = Place::new();
    place.ok(
        "chmod 777 .; chown 12345:0 old; chmod 660 old; shinglecast send new --packets 20 --to s
        cp $(command -v shinglecast) command",
    );
    let outcome = place.ok("setpriv --reuid 12345 --regid 12345 --clear-groups ./command receive old --from s; stat -c %a old");
    assert!(
        outcome.stdout == "600\n" && outcome.stderr.contains("cannot keep the group"),
        "{outcome:?}"
    );
}
