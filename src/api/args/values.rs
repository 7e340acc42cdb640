//! Values that users may spell in a way of their own. Each has a type, by which a front end picks its parser.

/// A number of bytes or symbols, which may be given with a unit.
#[derive(Clone, Copy, Debug)]
pub struct Size(pub u64);

/// Bytes per second.
#[derive(Clone, Copy, Debug)]
pub struct Rate(pub f64);

/// The value of `--separator`.
#[derive(Clone, Copy, Debug)]
pub enum Separator {
    Token(u32),
    /// Token files have no documents.
    None,
}

impl Separator {
    pub(super) fn token(self) -> Option<u32> {
        match self {
            Self::Token(token) => Some(token),
            Self::None => None,
        }
    }
}

impl std::str::FromStr for Separator {
    type Err = &'static str;

    fn from_str(given: &str) -> Result<Self, Self::Err> {
        match given {
            "none" => Ok(Self::None),
            _ => given.parse().map(Self::Token).map_err(|_| "give the id of a token, or none"),
        }
    }
}
