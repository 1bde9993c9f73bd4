//! Hands a file's owner, permissions and extended attributes on to its successor.
//!
//! Whatever cannot be handed on closes the successor further: nobody gains access.

use std::fs::{self, File, Metadata, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

const ACL: &[u8] = b"system.posix_acl_access";
/// These vouch for the old content, and the kernel makes them anew.
const OF_CONTENT: [&[u8]; 2] = [b"security.ima", b"security.evm"];

/// How a new file is related to the one that it takes after.
#[derive(Clone, Copy, PartialEq)]
pub enum Kin {
    /// It replaces that file, and takes all that it has.
    Successor,
    /// It lies under another name, and takes only the group, the permissions and the ACL.
    Sibling,
}

/// Makes `file`, which is private and fully written, take after `model`. Returns what was not kept.
pub fn inherit(model: &Path, file: &File, kin: Kin) -> Vec<String> {
    let Ok(old) = fs::metadata(model) else { return Vec::new() };
    let (mut mode, mut lost) = (old.mode() & 0o7777, Vec::new());
    let has = |id: fn(&Metadata) -> u32| file.metadata().is_ok_and(|new| id(&new) == id(&old));
    // Only root may give a file away. Set-id bits must not pass to another owner.
    if kin == Kin::Sibling || fchown(file, Some(old.uid()), Some(old.gid())).is_err() {
        let _ = fchown(file, None, Some(old.gid()));
        mode &= 0o777;
    }
    let names = attributes::names(model);
    let has_acl = names.iter().any(|name| name == ACL);
    for name in names.iter().filter(|name| *name != ACL && !OF_CONTENT.contains(&&name[..])) {
        if kin == Kin::Successor && !attributes::copy(model, file, name) {
            lost.push(format!("the attribute {}", String::from_utf8_lossy(name)));
        }
    }
    // The directory may have given the file an ACL of its own, which the mode would bring to life.
    let acl_kept = match has_acl {
        true => has(Metadata::gid) && attributes::copy(model, file, ACL),
        false => attributes::remove(file, ACL),
    };
    // The members of both groups may have changed sides, so each side gets what both had.
    let common = mode >> 3 & mode & 0o7;
    let for_any_group = mode & !0o77 | common << 3 | common;
    if !acl_kept {
        mode &= 0o700;
        lost.push("the ACL, so only the owner has access".to_owned());
    } else if !has(Metadata::gid) && mode != for_any_group {
        mode = for_any_group;
        lost.push(format!("the group, so the mode is {mode:o}"));
    }
    // FAT has no modes and may refuse; elsewhere the file would at worst stay private.
    let _ = file.set_permissions(Permissions::from_mode(mode));
    lost
}

#[cfg(any(target_os = "linux", target_os = "macos"))]
mod attributes {
    use std::fs::File;
    use std::path::Path;

    use rustix::fs::{XattrFlags, fgetxattr, fremovexattr, fsetxattr, getxattr, listxattr};

    /// Linux allows no longer list of names, and no longer value.
    const LONGEST: usize = 64 << 10;

    pub fn names(path: &Path) -> Vec<Vec<u8>> {
        let mut list = vec![0; LONGEST];
        let len = listxattr(path, &mut list[..]).unwrap_or(0);
        list[..len]
            .split(|&byte| byte == 0)
            .filter(|name| !name.is_empty())
            .map(Vec::from)
            .collect()
    }

    /// Whether `file` now has the attribute as `model` has it.
    pub fn copy(model: &Path, file: &File, name: &[u8]) -> bool {
        let (mut value, mut own) = (vec![0; LONGEST], vec![0; LONGEST]);
        getxattr(model, name, &mut value[..]).is_ok_and(|len| {
            // A security label may be right already, where setting it is not allowed.
            fgetxattr(file, name, &mut own[..]).is_ok_and(|own_len| own[..own_len] == value[..len])
                || fsetxattr(file, name, &value[..len], XattrFlags::empty()).is_ok()
        })
    }

    /// Whether `file` is now without the attribute.
    pub fn remove(file: &File, name: &[u8]) -> bool {
        fgetxattr(file, name, &mut [0u8; 0][..]).is_err() || fremovexattr(file, name).is_ok()
    }
}

#[cfg(not(any(target_os = "linux", target_os = "macos")))]
mod attributes {
    use std::fs::File;
    use std::path::Path;

    pub fn names(_: &Path) -> Vec<Vec<u8>> {
        Vec::new()
    }

    pub fn copy(_: &Path, _: &File, _: &[u8]) -> bool {
        false
    }

    pub fn remove(_: &File, _: &[u8]) -> bool {
        true
    }
}
