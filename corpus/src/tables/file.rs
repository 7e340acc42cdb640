//! What the two formats have to provide.

use std::{io::Write, ops::Range, sync::LazyLock};

use arrow_array::RecordBatch;
use sufflux_em::{Result, scratch::Traffic};

use super::{
    columns::{Columns, Leaf},
    edit::Editing,
};
use crate::{piece::Piece, reading::Reading, stream::Decoding};

/// What examining a file has found.
pub struct Table {
    /// The bytes that every piece of the file has to read.
    pub footer_bytes: u64,
    /// The memory that one thread needs to read the file.
    pub reader_bytes: u64,
    /// If the text's column holds lists of token ids: the bytes of a symbol.
    pub id_bytes: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Reading,
    Rewriting,
}

pub type Out<'a> = &'a mut (dyn Write + Send);
/// Takes a batch, and returns whether it wants more.
pub type Visit<'a> = &'a mut dyn FnMut(RecordBatch) -> Result<bool>;

/// For a look at a file that finds out how much memory the work will need.
pub fn unlimited(reading: &Reading) -> Decoding<'_> {
    static UNCOUNTED: LazyLock<Traffic> = LazyLock::new(Traffic::default);
    Decoding { reading, traffic: &UNCOUNTED, check: &|| Ok(()), memory: u64::MAX / 2 }
}

/// An open file. Its rows form blocks, and a piece has the blocks that begin in it.
pub trait TableFile {
    fn columns(&self) -> &Columns;

    /// The first row and the offset of the first block that begins at `offset` or later. If there is no such
    /// block, it returns the file's number of rows and no offset.
    fn block_from(&self, offset: u64, purpose: Purpose) -> Result<(u64, Option<u64>)>;

    /// Shows `visit` the `rows` of some blocks, in batches that have at least the `leaves`.
    fn read(&self, rows: Range<u64>, leaves: &[&Leaf], visit: Visit) -> Result<()>;

    /// Fails if the format cannot write some column. Returns the memory that `rewrite` needs.
    fn check_writable(&self, drops_rows: bool) -> Result<u64>;

    /// Writes a file with the edited `rows` of some blocks.
    fn rewrite(&self, rows: Range<u64>, editing: &mut Editing, out: Out) -> Result<()>;

    /// The rows of a piece, and the offsets of its first block and of the block after it.
    fn blocks(&self, piece: Piece, purpose: Purpose) -> Result<(Range<u64>, [Option<u64>; 2])> {
        let (start, first) = self.block_from(piece.start.place().block, purpose)?;
        let (end, next) = self.block_from(piece.end, purpose)?;
        Ok((start..end.max(start), [first, next]))
    }
}
