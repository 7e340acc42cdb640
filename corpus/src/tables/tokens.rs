//! Cutting a column of token ids, together with the lists that have an item for each token.

use std::{ops::Range, path::Path, sync::Arc};

use arrow_array::{
    Array, ArrayRef, BooleanArray, GenericListArray, OffsetSizeTrait, RecordBatch, cast::AsArray,
};
use arrow_buffer::{BooleanBufferBuilder, OffsetBuffer};
use arrow_schema::{ArrowError, DataType};
use arrow_select::filter::filter;
use sufflux_em::Result;

use super::{
    columns::{Columns, Leaf},
    errors::{unwritable, writing},
    nested::{Nested, items},
    texts::{Row, Texts},
};
use crate::reading::Reading;

/// This many documents at a file's start decide which lists are parallel to its tokens.
const SAMPLED_DOCUMENTS: usize = 256;

/// Which lists the first documents of a file show to be parallel to its tokens.
pub struct TokenSample {
    /// The sampled documents, none of which is empty.
    documents: usize,
    /// The leaves of the lists that are as long as the tokens wherever they have items, each with whether it
    /// has had any. The tokens' own leaf is among them.
    lists: Vec<(Leaf, bool)>,
}

/// The ranges of one row. In a list of ids they count tokens, of which the row has `tokens`.
pub struct RowCut {
    pub row: usize,
    pub tokens: usize,
    pub ranges: Vec<Range<u64>>,
}

impl TokenSample {
    /// `leaves` are those of the file.
    pub fn new(leaves: Vec<Leaf>) -> Self {
        let lists = leaves.into_iter().filter(|leaf| !leaf.lists.is_empty());
        Self { documents: 0, lists: lists.map(|leaf| (leaf, false)).collect() }
    }

    /// The leaves that the batches given to `add` must have.
    pub fn candidates(&self) -> impl Iterator<Item = &Leaf> {
        self.lists.iter().map(|(leaf, _)| leaf)
    }

    pub fn is_complete(&self) -> bool {
        self.documents == SAMPLED_DOCUMENTS
    }

    /// Takes the file's next rows.
    pub fn add(&mut self, batch: &RecordBatch, columns: &Columns, reading: &Reading) {
        let Some(id_bytes) = columns.id_bytes else { return };
        let texts = Texts::new(batch, columns, reading);
        let mut text = Row::default();
        let mut lengths = Vec::new();
        for row in 0..batch.num_rows() {
            if self.is_complete() {
                break;
            }
            if texts.read(row, &mut text).is_err() || text.symbols.is_empty() {
                continue;
            }
            self.documents += 1;
            lengths.push((row, text.symbols.len() / id_bytes));
        }
        self.lists.retain_mut(|(leaf, has_items)| {
            let list = Nested::new(batch, &leaf.keys).up_to_list();
            lengths.iter().all(|&(row, tokens)| {
                let len = len_of(&list, row);
                *has_items |= len > 0;
                len == 0 || len == tokens
            })
        });
    }

    /// The leaves of the tokens and of the lists that are parallel to them.
    pub fn parallel(&self) -> impl Iterator<Item = &Leaf> {
        self.lists.iter().filter(|(_, has_items)| *has_items).map(|(leaf, _)| leaf)
    }

    /// Applies `cuts`, which are in the order of their rows, to all parallel lists.
    pub fn cut(
        &self,
        mut batch: RecordBatch,
        cuts: &[RowCut],
        input: &Path,
    ) -> Result<RecordBatch> {
        let mut done = None;
        for leaf in self.parallel() {
            let list = Nested::new(&batch, &leaf.keys).up_to_list();
            // The leaves of one list follow each other.
            let keys = &leaf.keys[..list.depth()];
            if done.replace(keys) == Some(keys) {
                continue;
            }
            check_can_shrink(leaf, input)?;
            batch = writing(input, || match list.leaf.as_list_opt::<i32>() {
                Some(narrow) => list.with_leaf(cut_list(narrow, cuts)?),
                None => list.with_leaf(cut_list(list.leaf.as_list::<i64>(), cuts)?),
            })?;
        }
        Ok(batch)
    }
}

/// Fails unless the outermost list around `leaf` can lose items.
pub fn check_can_shrink(leaf: &Leaf, input: &Path) -> Result<()> {
    let cause = match leaf.lists.first() {
        Some(DataType::List(_) | DataType::LargeList(_)) => return Ok(()),
        Some(DataType::FixedSizeList(..)) => "its lists have a fixed length",
        _ => "it is no plain list",
    };
    Err(unwritable(input, &leaf.name, &format!("{cause}, so tokens cannot be cut; use --annotate")))
}

/// 0 for a null.
fn len_of(list: &Nested, row: usize) -> usize {
    let row = list.single(row).filter(|&row| list.leaf.is_valid(row));
    row.map_or(0, |row| items(&list.leaf, row).len())
}

/// A row whose length is not that of its tokens is left as it is.
fn cut_list<O: OffsetSizeTrait>(
    list: &GenericListArray<O>,
    cuts: &[RowCut],
) -> Result<ArrayRef, ArrowError> {
    let mut lengths: Vec<_> = list.offsets().lengths().collect();
    let mut stays = BooleanBufferBuilder::new(list.values().len());
    stays.append_n(list.offsets()[0].as_usize(), false);
    for RowCut { row, tokens, ranges } in cuts {
        let places = items(list, *row);
        for range in ranges.iter().filter(|_| places.len() == *tokens) {
            let len = (range.end - range.start) as usize;
            stays.append_n(places.start + range.start as usize - stays.len(), true);
            stays.append_n(len, false);
            lengths[*row] -= len;
        }
    }
    stays.append_n(list.offsets()[list.len()].as_usize() - stays.len(), true);
    stays.append_n(list.values().len() - stays.len(), false);
    let values = filter(list.values(), &BooleanArray::from(stays.finish()))?;
    let (item, _, _, nulls) = list.clone().into_parts();
    let offsets = OffsetBuffer::<O>::from_lengths(lengths);
    Ok(Arc::new(GenericListArray::try_new(item, offsets, values, nulls)?))
}
