//! Key files: making them, and reading them however an editor or a mail program has saved them.
//!
//! A key is a label that names its kind, then 64 hex digits. No message quotes a file's content.

use std::fs::{self, File, OpenOptions};
use std::io::{ErrorKind, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use shinglecast::{PublicKey, SharedKey, SigningKey};

use crate::failure::{Context, Failure, Result};
use crate::{console, signals};

type KeyBytes = [u8; 32];

const MAX_FILE_SIZE: u64 = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Shared,
    Signing,
    Public,
}

impl Kind {
    fn from_label(word: &str) -> Option<Self> {
        [Self::Shared, Self::Signing, Self::Public]
            .into_iter()
            .find(|kind| word.eq_ignore_ascii_case(&kind.label()))
    }

    fn label(self) -> String {
        format!("shinglecast-{}-key", self.name())
    }

    fn name(self) -> &'static str {
        match self {
            Self::Shared => "shared",
            Self::Signing => "signing",
            Self::Public => "public",
        }
    }

    fn wanted(self) -> &'static str {
        match self {
            Self::Shared => "--key needs a shared key, from `keygen shared`",
            Self::Signing => "--sign needs a signing key, from `keygen signing`",
            Self::Public => "--trust needs a public key, the .pub file from `keygen signing`",
        }
    }
}

pub fn shared(path: Option<&Path>) -> Result<Option<SharedKey>> {
    path.map(|path| read_one(path, Kind::Shared).map(SharedKey::from_bytes)).transpose()
}

pub fn signing(path: Option<&Path>) -> Result<Option<SigningKey>> {
    path.map(|path| read_one(path, Kind::Signing).map(SigningKey::from_bytes)).transpose()
}

/// Every public key in these files, each of which may hold several.
pub fn trusted(paths: &[PathBuf]) -> Result<Vec<PublicKey>> {
    let mut keys = Vec::new();
    for path in paths {
        for bytes in read(path, Kind::Public)? {
            let invalid = |_| unusable(path, Kind::Public, "holds a damaged public key");
            keys.push(PublicKey::from_bytes(bytes).map_err(invalid)?);
        }
    }
    Ok(keys)
}

fn read_one(path: &Path, kind: Kind) -> Result<KeyBytes> {
    match read(path, kind)?[..] {
        [key] => Ok(key),
        _ => Err(unusable(path, kind, "holds more than one key")),
    }
}

fn read(path: &Path, kind: Kind) -> Result<Vec<KeyBytes>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_SIZE + 1).read_to_end(&mut bytes))
        .cannot("read the key file", path.display())?;
    if bytes.len() as u64 > MAX_FILE_SIZE {
        return Err(unusable(path, kind, "is too large to be a key file"));
    }
    parse(&decode(&bytes), kind).map_err(|fault| unusable(path, kind, &fault))
}

fn unusable(path: &Path, kind: Kind, fault: &str) -> Failure {
    Failure::Failed(format!("{} {fault}; {}", path.display(), kind.wanted()))
}

/// Reads UTF-8 or UTF-16. Keys are ASCII, so the place of the zero bytes tells which, with or
/// without a byte-order mark, and a legacy code page can only garble a comment.
fn decode(bytes: &[u8]) -> String {
    let (pairs, _) = bytes.as_chunks::<2>();
    let zeros = |side: usize| pairs.iter().filter(|pair| pair[side] == 0).count();
    let unit = match (zeros(0), zeros(1)) {
        (_, odd) if odd > pairs.len() / 2 => u16::from_le_bytes,
        (even, _) if even > pairs.len() / 2 => u16::from_be_bytes,
        _ => return String::from_utf8_lossy(bytes).into_owned(),
    };
    String::from_utf16_lossy(&pairs.iter().copied().map(unit).collect::<Vec<_>>())
}

/// Finds at least one key, all of the `wanted` kind, or says what is wrong with the file.
fn parse(text: &str, wanted: Kind) -> std::result::Result<Vec<KeyBytes>, String> {
    // Byte-order marks, zero-width spaces and the like cannot be seen, so they count as spaces.
    let is_gap = |letter: char| !letter.is_ascii_graphic();
    let words = text
        .split(['\n', '\r'])
        .filter_map(|line| line.split('#').next())
        .flat_map(|line| line.split(is_gap))
        .filter(|word| !word.is_empty());
    let mut keys: Vec<String> = Vec::new();
    for word in words {
        match (Kind::from_label(word), keys.last_mut()) {
            (Some(kind), _) if kind == wanted => keys.push(String::new()),
            (Some(kind), _) => return Err(format!("holds a {} key", kind.name())),
            (None, Some(digits)) => digits.push_str(word),
            (None, None) if word.starts_with("-----BEGIN") || word.starts_with("ssh-") => {
                return Err("holds a PEM or SSH key".to_owned());
            }
            (None, None) => return Err(format!("does not begin with {}", wanted.label())),
        }
    }
    if keys.is_empty() {
        return Err("holds no key".to_owned());
    }
    let damaged = || "is damaged: exactly 64 hex digits must follow the label".to_owned();
    keys.iter().map(|digits| from_hex(digits).ok_or_else(damaged)).collect()
}

fn from_hex(digits: &str) -> Option<KeyBytes> {
    let nibbles: Option<Vec<u32>> = digits.chars().map(|digit| digit.to_digit(16)).collect();
    let nibbles: [u32; 64] = nibbles?.try_into().ok()?;
    Some(std::array::from_fn(|i| (nibbles[2 * i] << 4 | nibbles[2 * i + 1]) as u8))
}

pub fn to_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn generate_shared(path: &Path) -> Result<()> {
    let _whole_or_absent = signals::Hold::new();
    create(path, Kind::Shared, &random()?)?;
    console::note(format_args!(
        "wrote {}; give it to the sender and every receiver as --key",
        path.display()
    ));
    Ok(())
}

pub fn generate_signing(path: &Path) -> Result<()> {
    let _both_or_neither = signals::Hold::new();
    let secret = random()?;
    let public = SigningKey::from_bytes(secret).public_key().to_bytes();
    let public_path = path.with_added_extension("pub");
    create(path, Kind::Signing, &secret)?;
    create(&public_path, Kind::Public, &public).inspect_err(|_| {
        let _ = fs::remove_file(path);
    })?;
    console::note(format_args!(
        "wrote {} for the sender's --sign, and {} for the receivers' --trust",
        path.display(),
        public_path.display()
    ));
    Ok(())
}

fn random() -> Result<KeyBytes> {
    let mut key = KeyBytes::default();
    getrandom::fill(&mut key)
        .map_err(|error| Failure::Failed(format!("cannot get random bytes: {error}")))?;
    Ok(key)
}

fn create(path: &Path, kind: Kind, key: &KeyBytes) -> Result<()> {
    let created = OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(if kind == Kind::Public { 0o644 } else { 0o600 })
        .open(path);
    let mut file = match created {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            return Err(Failure::Failed(format!(
                "{} already exists, and keygen never overwrites",
                path.display()
            )));
        }
        other => other.cannot("create", path.display())?,
    };
    writeln!(file, "{} {}", kind.label(), to_hex(key))
        .and_then(|()| file.sync_all())
        .inspect_err(|_| {
            let _ = fs::remove_file(path);
        })
        .cannot("write", path.display())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key() -> KeyBytes {
        std::array::from_fn(|i| (i * 37) as u8)
    }

    #[test]
    fn any_saved_form_gives_the_same_key() {
        let hex = to_hex(&key());
        let (head, tail) = hex.split_at(30);
        for text in [
            format!("shinglecast-shared-key {hex}"),
            format!("\u{feff}shinglecast-shared-key {hex}\r\n"),
            format!("\n\n  shinglecast-shared-key\t{hex}\u{a0} \n\n\x1a"),
            format!("# Zürich\rshinglecast-shared-key\r{head}\r{tail} # wrapped"),
            format!("shinglecast-shared-key {hex}\u{200b}").to_uppercase(),
        ] {
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                let parsed = parse(&decode(bytes), Kind::Shared);
                assert_eq!(parsed, Ok(vec![key()]), "{text:?}");
            }
        }
    }

    #[test]
    fn each_fault_is_named() {
        let hex = to_hex(&key());
        for (text, fault) in [
            ("# nothing\n".to_owned(), "no key"),
            (hex.clone(), "does not begin with shinglecast-shared-key"),
            (format!("shinglecast-public-key {hex}"), "a public key"),
            (format!("shinglecast-shared-key {hex}0"), "damaged"),
            (format!("shinglecast-shared-key {}", &hex[1..]), "damaged"),
            (format!("shinglecast-shared-key +{}", &hex[1..]), "damaged"),
            ("ssh-ed25519 AAAA".to_owned(), "SSH"),
        ] {
            let message = parse(&text, Kind::Shared).unwrap_err();
            assert!(message.contains(fault), "{text}: {message}");
        }
    }
}
