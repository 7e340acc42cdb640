//! Texts that suffix sorters get wrong. All of them are the same in every run.

use std::{fs, path::Path};

pub fn random(alphabet: &[u8], n: usize) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(n as u64);
    (0..n).map(|_| alphabet[rng.usize(..alphabet.len())]).collect()
}

pub fn dna(n: usize) -> Vec<u8> {
    random(b"ACGT", n)
}

/// Every length up to two, and lengths below the usual numbers of ranks.
pub fn tiny() -> [&'static [u8]; 9] {
    [b"", b"a", b"\0", b"ab", b"ba", b"\0\0", b"\xff\0\xff", b"abab", b"banana\0"]
}

pub fn one_byte() -> Vec<u8> {
    vec![b'a'; 200_003]
}

pub fn all_bytes() -> Vec<u8> {
    let alphabet: Vec<u8> = (0..=255).collect();
    [random(&alphabet, 200_000), alphabet].concat()
}

/// The zeros that end the text must not be taken for the padding after it.
pub fn trailing_zeros() -> Vec<u8> {
    [random(b"\0\0\x01", 100_000), vec![0; 1000]].concat()
}

pub fn periodic(period: usize) -> Vec<u8> {
    (0..100_000).map(|position| b'0' + (position % period) as u8).collect()
}

pub fn fibonacci() -> Vec<u8> {
    let mut word = b"ab".to_vec();
    let mut previous_length = 1;
    while word.len() < 300_000 {
        let length = word.len();
        word.extend_from_within(..previous_length);
        previous_length = length;
    }
    word
}

pub fn sorted() -> Vec<u8> {
    let mut text = all_bytes();
    text.sort_unstable();
    text
}

/// An assembly with unsequenced gaps, the last at its very end.
pub fn dna_with_gaps() -> Vec<u8> {
    [dna(200_000), vec![b'N'; 1 << 20], dna(100_000), vec![b'N'; 100_000]].concat()
}

/// A text made of the first few of this project's Rust sources.
pub fn sources() -> Vec<u8> {
    fn append(path: &Path, text: &mut Vec<u8>) {
        if path.is_dir() {
            let mut paths: Vec<_> = path.read_dir().unwrap().map(|e| e.unwrap().path()).collect();
            paths.sort();
            for path in paths {
                append(&path, text);
            }
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            text.extend(fs::read(path).unwrap());
        }
    }
    let mut text = Vec::new();
    for folder in ["src", "em/src", "tests"] {
        append(&Path::new(env!("CARGO_MANIFEST_DIR")).join(folder), &mut text);
    }
    assert!(text.len() > 20_000, "the sources were not found");
    text.truncate(400_000);
    text
}

/// Copies of one random text with rare changes: repeats too long for any key, so that a build
/// must recurse.
pub fn versions(n: usize) -> Vec<u8> {
    let alphabet: Vec<u8> = (b' '..=b'~').collect();
    let mut text: Vec<u8> = random(&alphabet, n / 5).into_iter().cycle().take(n).collect();
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..n / 2000 {
        text[rng.usize(..n)] = b'\n';
    }
    text
}
