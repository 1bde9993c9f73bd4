//! rsync for links that only go one way.
