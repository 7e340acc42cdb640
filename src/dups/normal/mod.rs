//! `--normalize`: the search runs on a copy of each text in its normal [`form`], and its marks are then carried back to
//! the symbols that they came from.
//!
//! A normal [`text`] has the same documents as its original, each after a separator. It is made and mapped
//! [`back`] in the same tasks, which begin where the form does not depend on what came before.

mod back;
mod form;
mod text;

pub use self::{back::marks_of_originals, text::NormalText};

/// The name of the bitmap of the original texts.
pub const NORMAL_STEP: &str = "original";
