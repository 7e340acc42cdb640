//! The ways in which the tests damage a file.

use std::{
    fs::{self, File},
    os::unix::fs::FileExt,
    path::Path,
};

fn open(path: &Path) -> File {
    File::options().read(true).write(true).open(path).unwrap()
}

fn middle(path: &Path) -> u64 {
    path.metadata().unwrap().len() / 2
}

/// Changes neither the size nor the modification time.
pub fn flip_bit_at(path: &Path, offset: u64) {
    let file = open(path);
    let modified = file.metadata().unwrap().modified().unwrap();
    let mut byte = [0];
    file.read_exact_at(&mut byte, offset).unwrap();
    file.write_all_at(&[byte[0] ^ 1], offset).unwrap();
    file.set_modified(modified).unwrap();
}

pub fn flip_bit(path: &Path) {
    flip_bit_at(path, middle(path));
}

pub fn truncate(path: &Path) {
    open(path).set_len(middle(path)).unwrap();
}

pub fn remove(path: &Path) {
    fs::remove_file(path).unwrap();
}
