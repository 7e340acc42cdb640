//! Pre-tokenizers of many shapes give the tokens of the Python package.

use crate::support::{Sandbox, python};

#[test]
fn every_shape_gives_pythons_tokens() {
    let sandbox = Sandbox::new();
    let shapes = python(&sandbox, include_str!("support/pre_tokenizers.py"), "");
    assert!(shapes.lines().count() > 10);
    let differs = |shape: &&str| {
        let build = format!("build x.jsonl -o array --force --tokenizer {shape}.json -m 256M");
        sandbox.sufflux(&build).succeeds();
        sandbox.read("array.text") != sandbox.read(&format!("{shape}.expected"))
    };
    assert_eq!(Vec::from_iter(shapes.lines().filter(differs)), [""; 0]);
}
