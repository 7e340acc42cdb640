//! Taking the text of a row out of a batch.

use std::ops::Range;

use arrow_array::{Array, RecordBatch, downcast_integer_array};
use arrow_buffer::ArrowNativeType;

use super::{
    columns::Columns,
    nested::{Nested, bytes_at},
};
use crate::{kind::all_ones, reading::Reading};

/// The columns of a batch that `--field` names.
pub struct Texts<'a> {
    pub fields: Vec<Nested>,
    id_bytes: Option<usize>,
    reading: &'a Reading,
}

/// One of the strings that make a document.
pub struct RowString<'a> {
    /// The index of its `--field`, and its place in that field's leaf.
    pub field: usize,
    pub place: usize,
    pub bytes: &'a [u8],
}

/// The text of one row: strings, or else token ids as little-endian symbols.
#[derive(Default)]
pub struct Row<'a> {
    pub strings: Vec<RowString<'a>>,
    pub symbols: Vec<u8>,
}

impl<'a> Texts<'a> {
    pub fn new(batch: &RecordBatch, columns: &Columns, reading: &'a Reading) -> Self {
        let fields = columns.texts.iter().map(|leaf| Nested::new(batch, &leaf.steps)).collect();
        Self { fields, id_bytes: columns.id_bytes, reading }
    }

    /// Fills `text` with the text of a row. If the row is bad, `text` is left empty and the error says why.
    pub fn read<'t>(&'t self, row: usize, text: &mut Row<'t>) -> Result<(), String> {
        text.strings.clear();
        text.symbols.clear();
        for (field, name) in self.reading.fields.iter().enumerate() {
            let read = match self.id_bytes {
                Some(id_bytes) => self.read_tokens(row, id_bytes, &mut text.symbols),
                None => self.read_strings(row, field, &mut text.strings),
            };
            if let Err(problem) = read {
                *text = Row::default();
                return Err(format!("the column \"{name}\" {problem}"));
            }
        }
        Ok(())
    }

    /// Nulls among the strings of a list are passed over, as in JSON Lines.
    fn read_strings<'t>(
        &'t self,
        row: usize,
        field: usize,
        strings: &mut Vec<RowString<'t>>,
    ) -> Result<(), String> {
        let nested = &self.fields[field];
        let first = strings.len();
        let mut has_items = false;
        let has_null = nested.visit(row, &mut |places| {
            has_items |= !places.is_empty();
            let string =
                |place| Some(RowString { field, place, bytes: bytes_at(&nested.leaf, place)? });
            strings.extend(places.filter_map(string));
        });
        let own = &strings[first..];
        if own.is_empty() && (has_null || has_items) {
            return Err("is null".into());
        }
        // Arrow has checked the types that promise UTF-8.
        let is_utf8 = nested.leaf.data_type().is_string()
            || own.iter().all(|string| simdutf8::basic::from_utf8(string.bytes).is_ok());
        if is_utf8 { Ok(()) } else { Err("is not UTF-8".into()) }
    }

    fn read_tokens(
        &self,
        row: usize,
        id_bytes: usize,
        symbols: &mut Vec<u8>,
    ) -> Result<(), String> {
        let nested = &self.fields[0];
        // The separator is all ones, and only a query may hold it.
        let largest = all_ones(id_bytes) as usize - usize::from(!self.reading.is_query);
        let mut result = Ok(());
        let has_null = nested.visit(row, &mut |places| {
            if result.is_ok() {
                result = push_tokens(&nested.leaf, places, largest, id_bytes, symbols);
            }
        });
        if has_null { Err("is null".into()) } else { result }
    }
}

fn push_tokens(
    ids: &dyn Array,
    places: Range<usize>,
    largest: usize,
    id_bytes: usize,
    symbols: &mut Vec<u8>,
) -> Result<(), String> {
    if ids.null_count() > 0 && places.clone().any(|place| ids.is_null(place)) {
        return Err("has a null among its token ids".into());
    }
    symbols.reserve(places.len() * id_bytes);
    downcast_integer_array! {
        ids => {
            for id in &ids.values()[places] {
                match id.to_usize().filter(|&id| id <= largest) {
                    Some(id) if id_bytes == 2 => symbols.extend((id as u16).to_le_bytes()),
                    Some(id) => symbols.extend((id as u32).to_le_bytes()),
                    None => return Err(format!("has the token id {id}, and ids go from 0 to {largest}")),
                }
            }
            Ok(())
        }
        _ => Err("has no token ids".into()),
    }
}
