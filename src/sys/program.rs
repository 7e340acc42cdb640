//! Giving back pages of the program's own file, which count as resident once they were touched. So the
//! large libraries cost memory only while they are in use. A page that is needed again is mapped again.
//!
//! Another program's pages are left alone.

use std::{fs, ops::Range};

/// The tables that the loader has read, which grow with every library.
#[cfg(feature = "cli")]
pub fn release_tables() {
    release(|permissions, offset| permissions == "r--p" && offset == 0);
}

/// The code, when a library has done its work.
pub fn release_code() {
    release(|permissions, _| permissions == "r-xp");
}

/// Of the mappings that `is_meant` picks by their permissions and their offset in the file.
fn release(is_meant: impl Fn(&str, usize) -> bool) -> Option<()> {
    let maps =
        sufflux_em::allocator::is_taken_over().then(|| fs::read_to_string("/proc/self/maps"));
    let maps = maps?.ok()?;
    let mappings = || maps.lines().filter_map(Mapping::parse);
    // Under Python, our code is in another file than the process's program.
    let code = (release_code as *const ()).addr();
    let own = mappings().find(|mapping| mapping.addresses.contains(&code))?.file;
    for Mapping { addresses, permissions, offset, file } in mappings() {
        if file == own && is_meant(permissions, offset) {
            // SAFETY: neither kind of mapping is ever written to, so the file has what is dropped.
            unsafe {
                libc::madvise(addresses.start as *mut _, addresses.len(), libc::MADV_DONTNEED)
            };
        }
    }
    Some(())
}

struct Mapping<'a> {
    addresses: Range<usize>,
    permissions: &'a str,
    offset: usize,
    /// Its device and inode.
    file: [&'a str; 2],
}

impl<'a> Mapping<'a> {
    /// One that has a file.
    fn parse(line: &'a str) -> Option<Self> {
        let number = |digits| usize::from_str_radix(digits, 16).ok();
        let [addresses, permissions, offset, device, inode, ..] =
            Vec::from_iter(line.split(' '))[..]
        else {
            return None;
        };
        let (start, end) = addresses.split_once('-')?;
        let addresses = number(start)?..number(end)?;
        (inode != "0").then_some(Self {
            addresses,
            permissions,
            offset: number(offset)?,
            file: [device, inode],
        })
    }
}
