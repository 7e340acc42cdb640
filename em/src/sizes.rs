//! Numbers of bytes, as messages give them.

use unit_prefix::NumberPrefix;

pub const KIB: u64 = 1 << 10;
pub const MIB: u64 = 1 << 20;
const GIB: u64 = 1 << 30;
const TIB: u64 = 1 << 40;

/// Formats `bytes` rounded up, so that the result is enough when it is given to a flag.
pub fn rounded_up(bytes: u64) -> String {
    /// With at least two digits, rounding adds no more than a tenth.
    const LEAST_COUNT: u64 = 10;
    let units = [(TIB, "TiB"), (GIB, "GiB")];
    let large = units.into_iter().find(|(unit, _)| bytes / unit >= LEAST_COUNT);
    let (unit, name) = large.unwrap_or((MIB, "MiB"));
    format!("{}{name}", bytes.div_ceil(unit))
}

/// Formats `bytes` exactly, in the largest unit that divides it, as a user might have typed it.
pub fn as_given(bytes: u64) -> String {
    let units = [(TIB, "TiB"), (GIB, "GiB"), (MIB, "MiB"), (KIB, "KiB")];
    match units.into_iter().find(|&(unit, _)| bytes > 0 && bytes.is_multiple_of(unit)) {
        Some((unit, name)) => format!("{}{name}", bytes / unit),
        None => format!("{bytes} bytes"),
    }
}

/// Formats `bytes` with two decimals and a binary prefix.
pub fn approximate(bytes: u64) -> String {
    match NumberPrefix::binary(bytes as f64) {
        NumberPrefix::Standalone(number) => format!("{number:.0} B"),
        NumberPrefix::Prefixed(prefix, number) => format!("{number:.2} {prefix}B"),
    }
}
