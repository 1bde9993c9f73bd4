//! What is neither sent nor deleted: matches of the sender's patterns, and our own files.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use globset::{GlobBuilder, GlobSet, GlobSetBuilder};

use super::cursor::Cursor;
use super::error::{Result, TreeError};
use crate::disk::directory;
use crate::tree::{IndexWriter, is_reserved};

/// Patterns in the syntax of `.gitignore`. The last one that matches decides.
#[derive(Clone, Debug, Default)]
pub struct Excludes {
    patterns: Vec<String>,
    globs: GlobSet,
    rules: Vec<Rule>,
}

#[derive(Clone, Copy, Debug)]
struct Rule {
    excludes: bool,
    only_directories: bool,
}

impl Excludes {
    pub fn new(patterns: &[String]) -> Result<Self> {
        // The limits of an index also bound the time and memory that matching takes.
        IndexWriter::new(false, patterns)?;
        let refusal = |pattern: &str, error: globset::Error| TreeError::Pattern {
            pattern: pattern.into(),
            why: error.kind().to_string().replace(char::is_control, "?"),
        };
        let (mut globs, mut rules) = (GlobSetBuilder::new(), Vec::new());
        for pattern in patterns {
            let Some((glob, rule)) = translate(pattern) else { continue };
            let glob =
                GlobBuilder::new(&glob).literal_separator(true).backslash_escape(true).build();
            globs.add(glob.map_err(|error| refusal(pattern, error))?);
            rules.push(rule);
        }
        let globs = globs.build().map_err(|error| refusal(&patterns.join(" "), error))?;
        Ok(Self { patterns: patterns.to_vec(), globs, rules })
    }

    pub fn patterns(&self) -> &[String] {
        &self.patterns
    }

    /// Whether the entry `name` at the cursor is excluded. Its ancestors are taken not to be.
    pub(super) fn cover(&self, cursor: &Cursor, name: &[u8], is_directory: bool) -> bool {
        !self.rules.is_empty() && self.cover_path(&cursor.relative(name), is_directory)
    }

    pub(super) fn cover_path(&self, path: &Path, is_directory: bool) -> bool {
        let rules = self.globs.matches(path).into_iter().map(|number| self.rules[number]);
        let last = rules.rev().find(|rule| is_directory || !rule.only_directories);
        last.is_some_and(|rule| rule.excludes)
    }
}

impl PartialEq for Excludes {
    fn eq(&self, other: &Self) -> bool {
        self.patterns == other.patterns
    }
}

/// A pattern as a glob over whole paths. None for one that is blank.
fn translate(pattern: &str) -> Option<(String, Rule)> {
    let (excludes, pattern) =
        pattern.strip_prefix('!').map_or((true, pattern), |rest| (false, rest));
    let only_directories = pattern.ends_with('/');
    let pattern = pattern.trim_end_matches('/');
    let mut glob = String::from(if pattern.contains('/') { "" } else { "**/" });
    let pattern = pattern.strip_prefix("./").unwrap_or(pattern).trim_start_matches('/');
    // Braces are plain characters to git, and would nest without bound in a glob.
    let (mut escaped, mut in_class) = (false, false);
    for character in pattern.chars() {
        match character {
            _ if escaped => {}
            '{' | '}' if !in_class => glob.push('\\'),
            '[' => in_class = true,
            ']' => in_class = false,
            _ => {}
        }
        escaped = character == '\\' && !escaped && !in_class;
        glob.push(character);
    }
    // To git, this means what is inside a directory, and not the directory.
    if glob.ends_with("/**") {
        glob.push_str("/*");
    }
    (!pattern.is_empty()).then_some((glob, Rule { excludes, only_directories }))
}

/// This end's own files: those with reserved names, and the paths that the caller gave.
pub(super) struct Own(Vec<PathBuf>);

impl Own {
    /// Keeps those of `paths` that lie beneath `root`. They need not exist yet.
    pub fn beneath<'a>(root: &Path, paths: impl IntoIterator<Item = &'a PathBuf>) -> Self {
        let root = fs::canonicalize(root).unwrap_or_else(|_| root.into());
        // A path that ends in a link has two places: the link's, and its target's.
        let places = |path: &PathBuf| [resolved(path), fs::canonicalize(path).ok()];
        let places = paths.into_iter().flat_map(places).flatten();
        Self(places.filter_map(|place| Some(place.strip_prefix(&root).ok()?.into())).collect())
    }

    pub fn covers(&self, cursor: &Cursor, name: &[u8]) -> bool {
        is_reserved(name) || self.is_named(cursor, name)
    }

    /// Whether the entry is one of the paths given, and not only of a reserved name.
    pub fn is_named(&self, cursor: &Cursor, name: &[u8]) -> bool {
        let is_it = |path: &PathBuf| {
            path.file_name() == Some(OsStr::from_bytes(name)) && *path == cursor.relative(name)
        };
        self.0.iter().any(is_it)
    }

    pub fn paths(&self) -> &[PathBuf] {
        &self.0
    }
}

/// The absolute path, with the links resolved in as many of its ancestors as exist.
fn resolved(path: &Path) -> Option<PathBuf> {
    let (name, parent) = (path.file_name()?, directory(path));
    Some(fs::canonicalize(parent).ok().or_else(|| resolved(parent))?.join(name))
}
