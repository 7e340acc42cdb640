//! Where the documents of written tokens end, from which a sidecar is made.

use sufflux_em::Result;

/// A mark among the tokens of an output. A document is any number of sequences.
#[derive(Clone, Copy)]
pub enum Bound {
    /// The end of a sequence, with its number of tokens.
    Sequence(u32),
    Document,
    /// A document of the input that the output lacks.
    LeftOut,
}

/// Shows its argument all bounds of an output, in order. It can be called more than once.
pub type Bounds<'a> = &'a dyn Fn(&mut dyn FnMut(Bound) -> Result<()>) -> Result<()>;
