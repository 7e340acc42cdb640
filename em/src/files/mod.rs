//! Files outside scratch: their paths, who may read them, and whether other nodes see them.

pub mod audience;
mod draft;
pub mod paths;
pub mod shared;

pub use self::draft::DraftFile;
