//! A binary without a feature names it.

use crate::support::{Sandbox, USAGE};

#[test]
fn parquet_and_tokenizers_name_their_features() {
    let sandbox = Sandbox::with_file("x.parquet", b"PAR1\x15\x04 no page \x00\x00\x00\x00PAR1");
    sandbox.sufflux("build x.parquet").refuses(USAGE, "--features parquet");
    sandbox.write("x.jsonl", b"{\"text\":\"a\"}\n");
    sandbox.sufflux("build x.jsonl --tokenizer gpt2").refuses(USAGE, "--features tokenizer");
}
