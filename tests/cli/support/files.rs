//! Files in the forms that other tools write.

use std::io::Write;

/// An extension for each codec.
pub const COMPRESSIONS: [&str; 4] = ["gz", "zst", "xz", "bz2"];

/// A tokenizer of three words, so that it loads in no time.
#[cfg(feature = "tokenizer")]
pub const TINY_TOKENIZER: &str = r#"{"version":"1.0","added_tokens":[],"normalizer":null,"post_processor":null,"decoder":null,
"pre_tokenizer":{"type":"WhitespaceSplit"},
"model":{"type":"WordLevel","unk_token":"?","vocab":{"?":0,"to":1,"be":2}}}"#;

pub fn compress(extension: &str, bytes: &[u8]) -> Vec<u8> {
    let mut packed = Vec::new();
    let mut encoder: Box<dyn Write> = match extension {
        "gz" => Box::new(flate2::write::GzEncoder::new(&mut packed, flate2::Compression::fast())),
        "zst" => Box::new(zstd::Encoder::new(&mut packed, 1).unwrap().auto_finish()),
        "xz" => Box::new(liblzma::write::XzEncoder::new(&mut packed, 6).auto_finish()),
        _ => Box::new(bzip2::write::BzEncoder::new(&mut packed, bzip2::Compression::best())),
    };
    encoder.write_all(bytes).unwrap();
    drop(encoder);
    packed
}

pub fn zstd_with_window_of_64_mib(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
    encoder.window_log(26).unwrap();
    encoder.write_all(bytes).unwrap();
    // The frame begins before its length is known, so the window is not cut down to that.
    encoder.flush().unwrap();
    encoder.finish().unwrap()
}

pub fn u16s(tokens: &[u16]) -> Vec<u8> {
    tokens.iter().flat_map(|token| token.to_le_bytes()).collect()
}

pub fn token_file(tokens: &[u32], bytes: usize) -> Vec<u8> {
    tokens.iter().flat_map(|token| token.to_le_bytes().into_iter().take(bytes)).collect()
}

pub fn json_lines(field: &str, documents: &[&str]) -> Vec<u8> {
    let line = |document| format!("{}\n", serde_json::json!({field: document}));
    documents.iter().map(line).collect::<String>().into()
}
