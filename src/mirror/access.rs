//! Who may use a staged entry, apart from its mode: the same as if it had been written in place.

use std::fs::File;
use std::os::fd::BorrowedFd;
use std::os::unix::fs::fchown;

use super::status::{SET_GROUP, Status, to_mode};

/// Gives a new file the owner, group, ACL and extended attributes of the one that it stands in
/// for, as far as this process may. Its mode is to be set afterwards.
pub(super) fn inherit(new: &File, status: &Status, old: Option<&File>) {
    #[cfg(target_os = "linux")]
    if let Some(old) = old {
        extended::copy_all(old, new);
    }
    // Only root may give a file away.
    if fchown(new, Some(status.owner), Some(status.group)).is_err() {
        let _ = fchown(new, None, Some(status.group));
    }
}

/// Makes a staging directory hand down the same group and ACL to new entries as the `real` one.
pub(super) fn imitate(staging: BorrowedFd, real: BorrowedFd) -> std::io::Result<()> {
    let status = Status::of(real)?;
    // A group that we are not in, or a file system without modes, refuses these.
    let _ = fchown(staging, None, Some(status.group));
    let _ = rustix::fs::fchmod(staging, to_mode(0o700 | status.mode & SET_GROUP));
    #[cfg(target_os = "linux")]
    extended::copy(real, staging, extended::DEFAULT_ACL);
    Ok(())
}

#[cfg(target_os = "linux")]
mod extended {
    use std::os::fd::AsFd;

    use rustix::fs::{XattrFlags, fgetxattr, flistxattr, fremovexattr, fsetxattr};

    pub const DEFAULT_ACL: &[u8] = b"system.posix_acl_default";
    const ACCESS_ACL: &[u8] = b"system.posix_acl_access";
    /// These grant rights to, or vouch for, the old content.
    const NOT_FOR_NEW_CONTENT: [&[u8]; 3] =
        [b"security.capability", b"security.ima", b"security.evm"];

    pub fn copy_all(old: impl AsFd, new: impl AsFd) {
        let names = fetch(|buffer| flistxattr(&old, buffer)).unwrap_or_default();
        for name in names.split(|&byte| byte == 0) {
            if !name.is_empty() && name != ACCESS_ACL && !NOT_FOR_NEW_CONTENT.contains(&name) {
                copy(&old, &new, name);
            }
        }
        // Last, as it may forbid setting the others. An ACL from the directory does not stay.
        copy(old, new, ACCESS_ACL);
    }

    /// Leaves `new` with the value that `old` has, or else with none.
    pub fn copy(old: impl AsFd, new: impl AsFd, name: &[u8]) {
        let value = fetch(|buffer| fgetxattr(&old, name, buffer));
        if value.is_none_or(|value| fsetxattr(&new, name, &value, XattrFlags::empty()).is_err()) {
            let _ = fremovexattr(new, name);
        }
    }

    fn fetch(get: impl Fn(&mut [u8]) -> rustix::io::Result<usize>) -> Option<Vec<u8>> {
        // Most fit the first size, and Linux allows none beyond the second.
        [256, 64 << 10].into_iter().find_map(|size| {
            let mut bytes = vec![0; size];
            match get(&mut bytes) {
                Err(rustix::io::Errno::RANGE) => None,
                len => Some(len.ok().map(|len| bytes[..len].to_vec())),
            }
        })?
    }
}
