//! The file formats of an array.

use std::path::Path;

use serde::{Deserialize, Serialize};
use sufflux_dcx::text::Encoding;
use sufflux_em::symbols::numpy_header;
use sufflux_em::{Error, ErrorKind, Result, bits_for};

/// Positions, ranks and a symbol must fit two words.
pub(super) const LONGEST_TEXT: u64 = 1 << 47;

/// Enough for 2^40 symbols, and the width that other tools for external memory use.
pub const USUAL_WIDTH: usize = 5;

/// The file format of the array.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum OutputFormat {
    /// Bare little-endian entries, of 5 bytes unless the text needs more.
    #[default]
    Sa,
    /// A NumPy file of `uint32`, or of `uint64` where the text needs that.
    Npy,
    /// The table of deduplicate-text-datasets: bare entries of as few bytes as hold the positions.
    Dedup,
    /// The folder that infini-gram opens, from JSON Lines or lines, or from bytes or tokens that
    /// hold their separators.
    Infinigram,
}

impl OutputFormat {
    /// The format that the name `path` suggests, for a user who has chosen none.
    #[doc(hidden)]
    pub fn by_name(path: &Path) -> Self {
        let is_npy =
            path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("npy"));
        if is_npy { Self::Npy } else { Self::Sa }
    }

    /// The bytes of an entry, for entries below `n`. `asked` is the value of `--width`.
    pub(crate) fn width(self, asked: Option<usize>, n: u64) -> Result<usize> {
        let least = bits_for(n.saturating_sub(1)).div_ceil(8);
        let message = match (self, asked) {
            _ if n > LONGEST_TEXT => {
                format!("the text has {n} symbols, and the limit is {LONGEST_TEXT}")
            }
            (Self::Sa, None) => return Ok(least.max(USUAL_WIDTH)),
            (Self::Npy, None) => return Ok(least.next_multiple_of(4)),
            (Self::Dedup | Self::Infinigram, None) => return Ok(least),
            (Self::Dedup | Self::Infinigram, Some(_)) => {
                "--width does not go with this --format, whose readers expect the least".into()
            }
            (_, Some(width)) if width < least => {
                format!("--width {width} is too small for {n} symbols; the least is {least}")
            }
            (Self::Sa, Some(width @ 4..=8)) | (Self::Npy, Some(width @ (4 | 8))) => {
                return Ok(width);
            }
            (_, Some(width)) => {
                format!("--width {width} is not one of 4 to 8, or of 4 and 8 for npy")
            }
        };
        Err(Error::new(ErrorKind::Usage, message))
    }

    /// Whether a build can have written entries below `n` with this `width`.
    pub(crate) fn allows(self, width: usize, n: u64) -> bool {
        [None, Some(width)].into_iter().any(|asked| self.width(asked, n).ok() == Some(width))
    }

    /// The factor between a position and its entry, where a symbol has `bytes` bytes.
    pub(crate) fn scale(self, bytes: usize) -> u64 {
        if self == Self::Infinigram { bytes as u64 } else { 1 }
    }

    /// The order of symbols of `bytes` bytes. Only infini-gram orders tokens bytewise.
    #[doc(hidden)]
    #[inline]
    pub fn encoding(self, bytes: usize) -> Encoding {
        Encoding { bytes, bytewise: self == Self::Infinigram }
    }

    /// The bytes before the entries.
    pub(crate) fn header(self, n: u64, width: usize) -> Vec<u8> {
        if self == Self::Npy { numpy_header(&format!("<u{width}"), n) } else { Vec::new() }
    }
}

#[cfg(test)]
mod tests {
    use super::OutputFormat::*;

    #[test]
    fn widths_change_just_past_a_power_of_256() {
        let widths = |n: u64| [Sa, Npy, Dedup].map(|format| format.width(None, n).unwrap());
        assert_eq!([0, 256, 257].map(widths), [[5, 4, 1], [5, 4, 1], [5, 4, 2]]);
        assert_eq!(
            [1 << 32, (1 << 32) + 1, (1 << 40) + 1].map(widths),
            [[5, 4, 4], [5, 8, 5], [6, 8, 6]]
        );
    }
}
