//! The header must be what cbindgen makes of the sources. `SHINGLECAST_BLESS=1` writes it anew.

use std::path::Path;

#[test]
fn the_header_is_not_stale() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let config = cbindgen::Config::from_root_or_default(root);
    let builder = cbindgen::Builder::new().with_config(config).with_src(root.join("src/lib.rs"));
    let (mut made, header) = (Vec::new(), root.join("include/shinglecast.h"));
    builder.generate().unwrap().write(&mut made);
    if std::env::var_os("SHINGLECAST_BLESS").is_some() {
        std::fs::write(&header, &made).unwrap();
    }
    assert!(std::fs::read(header).unwrap() == made, "run this test with SHINGLECAST_BLESS=1");
}
