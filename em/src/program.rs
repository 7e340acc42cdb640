//! The pages of our own file, which count as resident once they were touched. They are given back, so
//! that the large libraries cost memory only while they are in use. A page that is needed again is mapped again.
//!
//! Another program's pages are left alone.

use std::{fs, ops::Range};

/// Gives back the tables that the loader has read, which grow with every library.
pub fn release_tables() {
    release(|permissions, offset| permissions == "r--p" && offset == 0);
}

/// Gives back the code, when a phase or a library has done its work.
pub fn release_code() {
    release(|permissions, _| permissions == "r-xp");
}

/// Gives back the mappings that `is_meant` picks by their permissions and their offset in the file.
fn release(is_meant: impl Fn(&str, usize) -> bool) {
    if !crate::allocator::is_taken_over() {
        return;
    }
    for Mapping { addresses, permissions, offset, .. } in own_mappings() {
        if is_meant(&permissions, offset) {
            // SAFETY: neither kind of mapping is ever written to, so the file has what is dropped.
            unsafe {
                libc::madvise(addresses.start as *mut _, addresses.len(), libc::MADV_DONTNEED)
            };
        }
    }
}

/// The mappings of the file that has this code, which under Python is not the process's program.
fn own_mappings() -> Vec<Mapping> {
    let maps = fs::read_to_string("/proc/self/maps").unwrap_or_default();
    let mappings = || maps.lines().filter_map(Mapping::parse);
    let code = (release_code as *const ()).addr();
    let own = mappings().find(|mapping| mapping.addresses.contains(&code)).map(|own| own.file);
    mappings().filter(|mapping| Some(&mapping.file) == own.as_ref()).collect()
}

struct Mapping {
    addresses: Range<usize>,
    permissions: String,
    offset: usize,
    /// Its device and inode.
    file: [String; 2],
}

impl Mapping {
    /// The mapping in a line of `/proc/self/maps`, if it is of a file.
    fn parse(line: &str) -> Option<Self> {
        let number = |digits| usize::from_str_radix(digits, 16).ok();
        let fields = Vec::from_iter(line.split_whitespace());
        let [addresses, permissions, offset, device, inode, ..] = fields[..] else { return None };
        let (start, end) = addresses.split_once('-')?;
        (inode != "0").then_some(Self {
            addresses: number(start)?..number(end)?,
            permissions: permissions.into(),
            offset: number(offset)?,
            file: [device, inode].map(String::from),
        })
    }
}
