//! Giving back pages of the program's own file, which count as resident once they were touched. So the
//! large libraries cost memory only while they are in use. A page that is needed again is mapped again.
//!
//! Another program's pages are left alone.

use std::fs;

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
    let program = fs::read_link("/proc/self/exe").ok();
    let program = program.filter(|_| sufflux_em::allocator::is_taken_over())?;
    let maps = fs::read_to_string("/proc/self/maps").ok()?;
    let number = |digits| usize::from_str_radix(digits, 16).ok();
    for line in maps.lines() {
        let Some(head) = line.strip_suffix(program.to_str()?) else { continue };
        let [addresses, permissions, offset, _, _] = Vec::from_iter(head.split_whitespace())[..]
        else {
            continue;
        };
        let (start, end) = addresses.split_once('-')?;
        let (start, end) = (number(start)?, number(end)?);
        if is_meant(permissions, number(offset)?) {
            // SAFETY: neither kind of mapping is ever written to, so the file has what is dropped.
            unsafe { libc::madvise(start as *mut _, end - start, libc::MADV_DONTNEED) };
        }
    }
    Some(())
}
