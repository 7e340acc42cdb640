//! Parsing sizes such as `64MiB`, and rates such as `2GB/s`.

use std::str::FromStr;

use parse_size::Config;

use super::values::{Rate, Size};

/// What `--help` says of sizes.
pub const SIZES: &str = "SIZE is bytes or has a unit, in any letter case: 64M, 64Mi and 64MiB are \
    binary, as is 1.5G; 2GB is decimal.";

/// A bare prefix is binary, as it is to Slurm and `sort`. Only `kB`, `MB` and so on are decimal.
pub fn parse(text: &str) -> Result<u64, &'static str> {
    let spelled_out = text.ends_with(['b', 'B']);
    let config = if spelled_out { Config::new() } else { Config::new().with_binary() };
    config.parse_size(text).map_err(|error| match error {
        parse_size::Error::PosOverflow => "the size does not fit 64 bits",
        _ => "expected a size such as 64MiB, 1.5G, 2GB or a number of bytes",
    })
}

impl FromStr for Size {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        parse(text).map(Self)
    }
}

impl FromStr for Rate {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match parse(text.strip_suffix("/s").unwrap_or(text))? {
            0 => Err("a rate must be more than 0"),
            bytes => Ok(Self(bytes as f64)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::parse;

    #[test]
    fn units_are_binary_unless_spelled_as_decimal() {
        for text in ["64MiB", "64M", "64m", "64mi", "64MIB", "64mib", "64 MiB", "67108864"] {
            assert_eq!(parse(text), Ok(64 << 20), "{text}");
        }
        assert_eq!(parse("1.5G"), Ok(3 << 29));
        assert_eq!(parse("2GB"), Ok(2_000_000_000));
        assert_eq!(parse("2gb"), Ok(2_000_000_000));
        assert_eq!(parse("100B"), Ok(100));
        assert_eq!(parse("0"), Ok(0));
    }

    #[test]
    fn anything_else_is_refused() {
        for text in ["", "M", "-1", "64X", "1.2.3G", "1,5G", "64MM", "16E"] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
