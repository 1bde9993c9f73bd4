//! Filters: reversible transforms that turn a file into the *string* that is cut into chunks.
//!
//! A filter makes two versions of a file more alike than their bytes are. The sender filters the
//! new file, and a receiver its old ones. The receiver rebuilds the string, and undoes the filter.

pub(crate) mod x86;

use std::io;
use std::sync::Arc;

use crate::storage::{Source, Splice, Workspace};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Filter {
    /// The string is the file.
    None,
    /// The operands of x86 code are moved aside, as format 2 does it.
    X86,
}

/// What a filter, or its undoing, has made of some input.
pub(crate) struct Filtered {
    pub(crate) output: Arc<dyn Source>,
    /// Where the output is read from source 0, it is read from the input.
    pub(crate) passed: Splice,
}

impl Filtered {
    fn unchanged(input: Arc<dyn Source>) -> Self {
        Self { passed: Splice::whole(input.size()), output: input }
    }

    /// An output that lies in scratch, and needs the input no more.
    fn copied(output: impl Source + 'static) -> Self {
        Self { output: Arc::new(output), passed: Splice::default() }
    }
}

impl Filter {
    /// The string of `file`.
    pub(crate) fn apply(
        self,
        file: Arc<dyn Source>,
        workspace: &Workspace,
    ) -> io::Result<Filtered> {
        match self {
            Self::None => Ok(Filtered::unchanged(file)),
            Self::X86 => x86::split(&*file, workspace).map(Filtered::copied),
        }
    }

    /// The file of `string`.
    pub(crate) fn undo(
        self,
        string: Arc<dyn Source>,
        workspace: &Workspace,
    ) -> io::Result<Filtered> {
        match self {
            Self::None => Ok(Filtered::unchanged(string)),
            Self::X86 => x86::join(&*string, workspace).map(Filtered::copied),
        }
    }
}
