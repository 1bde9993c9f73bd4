//! `send --best`, `--tune-from` and `estimate`.
