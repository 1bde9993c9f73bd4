//! The packer on one core: `cargo bench --bench pack -- FILE...`, or without files on made-up ones.
//!
//! Each figure is the best of five runs, in chunks of 200 bytes, and includes making the codes.
#![allow(dead_code, unused_imports, reason = "private modules are included whole")]

#[path = "../src/codec/mod.rs"]
mod codec;
#[path = "../tests/common/mod.rs"]
mod common;
#[path = "../src/filter/mod.rs"]
mod filter;
#[path = "../src/identity.rs"]
mod identity;
#[path = "../src/limits.rs"]
mod limits;
#[path = "../src/parallel.rs"]
mod parallel;
#[path = "../src/storage/mod.rs"]
mod storage;

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;

use codec::Codec;
use filter::x86;
use storage::{Source, Workspace, read_all};

const CHUNK: usize = 200;

/// What `work` gives, and the megabytes of `file` that it does in a second.
fn timed<T>(file: &Bytes, work: impl Fn() -> T) -> (T, f64) {
    let runs = (0..5).map(|_| {
        let start = Instant::now();
        (work(), file.len() as f64 / 1e6 / start.elapsed().as_secs_f64())
    });
    runs.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap()
}

fn measure(name: &str, file: &Bytes) {
    let (workspace, size) = (Workspace::default(), file.size());
    let lens: Vec<u32> = file.chunks(CHUNK).map(|chunk| chunk.len() as u32).collect();
    let encode = || Codec::Packed.encode(Arc::new(file.clone()), &lens, &workspace, |_| {});
    let (layers, packing) = timed(file, || encode().unwrap());
    let essential = [layers[0].clone(), layers[2].clone()];
    let (unpacked, unpacking) =
        timed(file, || Codec::Packed.decode(&essential, size, &workspace).unwrap());
    let (split, splitting) = timed(file, || x86::split(file, &workspace).unwrap());
    let (joined, joining) = timed(file, || x86::join(&split, &workspace).unwrap());
    assert!(read_all(&*unpacked.unwrap()).unwrap() == file && read_all(&joined).unwrap() == file);
    let ratio = essential.iter().map(|layer| layer.size()).sum::<u64>() as f64 / size as f64;
    println!("{ratio:5.3} {packing:6.0} {unpacking:6.0} {splitting:6.0} {joining:6.0}  {name}");
}

fn main() {
    #[cfg(feature = "rayon")]
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global().unwrap();
    println!("ratio   pack unpack  split   join  (MB/s)");
    let paths: Vec<String> = std::env::args().skip(1).filter(|arg| !arg.starts_with('-')).collect();
    for path in &paths {
        measure(path, &std::fs::read(path).unwrap().into());
    }
    if paths.is_empty() {
        measure("text", &common::text(1, 100_000).into());
        measure("program", &common::program(1, 20_000, 0).into());
    }
}
