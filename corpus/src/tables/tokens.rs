//! Cutting a column of token ids, together with the lists that have an item for each token.

use std::{ops::Range, sync::Arc};

use arrow_array::{
    Array, ArrayRef, BooleanArray, GenericListArray, OffsetSizeTrait, RecordBatch, cast::AsArray,
};
use arrow_buffer::{BooleanBufferBuilder, OffsetBuffer};
use arrow_schema::ArrowError;
use arrow_select::filter::filter;

use super::{
    columns::{Columns, Leaf},
    nested::{Nested, items},
    texts::{Row, Texts},
};
use crate::reading::Reading;

/// This many documents at a file's start decide which lists are parallel to its tokens. Empty ones do not count.
const SAMPLED_DOCUMENTS: usize = 256;

/// Finds the lists that the first documents of a file show to be parallel to its tokens.
pub struct TokenSample<'a> {
    documents: usize,
    /// The leaves of the lists that are as long as the tokens wherever they have items, each with whether its
    /// list has had any items.
    lists: Vec<(&'a Leaf, bool)>,
}

/// The ranges of one row. In a list of ids they count tokens, of which the row has `tokens`.
pub struct RowCut {
    pub row: usize,
    pub tokens: usize,
    pub ranges: Vec<Range<u64>>,
}

impl<'a> TokenSample<'a> {
    pub fn new(candidates: &[&'a Leaf]) -> Self {
        Self { documents: 0, lists: candidates.iter().map(|&leaf| (leaf, false)).collect() }
    }

    /// Takes the file's next rows, and returns whether the sample needs more.
    pub fn add(&mut self, batch: &RecordBatch, columns: &Columns, reading: &Reading) -> bool {
        let texts = Texts::new(batch, columns, reading);
        let mut text = Row::default();
        let lengths = (0..batch.num_rows()).filter_map(|row| {
            texts.read(row, &mut text).ok()?;
            Some((row, text.symbols.len() / columns.id_bytes?)).filter(|&(_, tokens)| tokens > 0)
        });
        let lengths: Vec<_> = lengths.take(SAMPLED_DOCUMENTS - self.documents).collect();
        self.lists.retain_mut(|(leaf, has_items)| {
            let list = Nested::new(batch, steps_to_list(leaf));
            lengths.iter().all(|&(row, tokens)| {
                let is_valid = list.reaches_leaf(row) && list.leaf.is_valid(row);
                let len = if is_valid { items(&list.leaf, row).len() } else { 0 };
                *has_items |= len > 0;
                len == 0 || len == tokens
            })
        });
        self.documents += lengths.len();
        self.documents < SAMPLED_DOCUMENTS
    }

    /// The candidates that have proved to be parallel to the tokens, or to be the tokens.
    pub fn into_parallel(self) -> Vec<Leaf> {
        let parallel = self.lists.into_iter().filter(|(_, has_items)| *has_items);
        parallel.map(|(leaf, _)| leaf.clone()).collect()
    }
}

/// The way to the outermost list around `leaf`.
fn steps_to_list(leaf: &Leaf) -> &[Option<String>] {
    leaf.steps.split(Option::is_none).next().unwrap_or_default()
}

/// Applies `cuts`, which are in the order of their rows, to the outermost lists around `leaves`.
pub fn cut_lists(
    mut batch: RecordBatch,
    leaves: &[Leaf],
    cuts: &[RowCut],
) -> Result<RecordBatch, ArrowError> {
    let mut lists: Vec<_> = leaves.iter().map(steps_to_list).collect();
    // The leaves of one list follow each other.
    lists.dedup();
    for steps in lists {
        let list = Nested::new(&batch, steps);
        batch = list.with_leaf(match list.leaf.as_list_opt::<i32>() {
            Some(narrow) => cut_list(narrow, cuts)?,
            None => cut_list(list.leaf.as_list::<i64>(), cuts)?,
        })?;
    }
    Ok(batch)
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
