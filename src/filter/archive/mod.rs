//! The filter that opens deflate streams.
