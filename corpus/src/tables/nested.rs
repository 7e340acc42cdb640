//! A leaf of a batch, with the structs and lists around it.

use std::{ops::Range, sync::Arc};

use arrow_array::{
    Array, ArrayRef, RecordBatch, StructArray, cast::AsArray, downcast_dictionary_array, make_array,
};
use arrow_buffer::ArrowNativeType;
use arrow_schema::{ArrowError, DataType};

pub struct Nested {
    /// From the batch itself inwards.
    levels: Vec<Level>,
    pub leaf: ArrayRef,
}

/// A struct or a list.
struct Level {
    array: ArrayRef,
    /// Which of its children leads to the leaf.
    child: usize,
}

impl Nested {
    /// `keys` are those of a [`Leaf`](super::columns::Leaf) of the batch's schema.
    pub fn new(batch: &RecordBatch, keys: &[String]) -> Self {
        let mut array: ArrayRef = Arc::new(StructArray::from(batch.clone()));
        let mut keys = keys.iter();
        let mut levels = Vec::new();
        loop {
            let (child, inner) = match (array.as_struct_opt(), list_values(&array)) {
                (Some(members), _) => {
                    let member = keys.next().and_then(|key| members.fields().find(key));
                    let Some((child, _)) = member else { break };
                    (child, members.column(child).clone())
                }
                (None, Some(values)) => (0, values),
                (None, None) => break,
            };
            levels.push(Level { array, child });
            array = inner;
        }
        Self { levels, leaf: array }
    }

    /// Shows `visit` the places in the leaf of a row's values. Returns whether a null struct or list was passed.
    pub fn visit(&self, row: usize, visit: &mut impl FnMut(Range<usize>)) -> bool {
        visit_levels(&self.levels[1..], row..row + 1, visit)
    }

    /// The place in the leaf of a row's only value, if no list leads there.
    pub fn single(&self, row: usize) -> Option<usize> {
        self.levels.iter().all(|level| level.array.is_valid(row)).then_some(row)
    }

    /// The same path, ending at its outermost list, which becomes the leaf.
    pub fn up_to_list(mut self) -> Self {
        if let Some(depth) =
            self.levels.iter().position(|level| level.array.as_struct_opt().is_none())
        {
            self.leaf = self.levels[depth].array.clone();
            self.levels.truncate(depth);
        }
        self
    }

    /// The number of structs and lists around the leaf, with the batch itself.
    pub fn depth(&self) -> usize {
        self.levels.len()
    }

    /// The batch with another leaf, which has the type and the length of the old leaf.
    pub fn with_leaf(&self, leaf: ArrayRef) -> Result<RecordBatch, ArrowError> {
        let mut inner = leaf.to_data();
        for Level { array, child } in self.levels.iter().rev() {
            let data = array.to_data();
            let mut children = data.child_data().to_vec();
            children[*child] = inner;
            inner = data.into_builder().child_data(children).build()?;
        }
        Ok(make_array(inner).as_struct().into())
    }
}

fn visit_levels(
    levels: &[Level],
    places: Range<usize>,
    visit: &mut impl FnMut(Range<usize>),
) -> bool {
    let Some((Level { array, .. }, inner)) = levels.split_first() else {
        visit(places);
        return false;
    };
    let mut has_null = false;
    for place in places {
        has_null |= array.is_null(place) || visit_levels(inner, items(array, place), visit);
    }
    has_null
}

/// The array with the items of all rows, if `array` is a list.
fn list_values(array: &dyn Array) -> Option<ArrayRef> {
    Some(match array.data_type() {
        DataType::List(_) => array.as_list::<i32>().values().clone(),
        DataType::LargeList(_) => array.as_list::<i64>().values().clone(),
        DataType::FixedSizeList(..) => array.as_fixed_size_list().values().clone(),
        DataType::ListView(_) => array.as_list_view::<i32>().values().clone(),
        DataType::LargeListView(_) => array.as_list_view::<i64>().values().clone(),
        DataType::Map(..) => Arc::new(array.as_map().entries().clone()),
        _ => return None,
    })
}

/// Where the element at `place` of a list or a struct lies in the array's children.
pub fn items(array: &dyn Array, place: usize) -> Range<usize> {
    fn between(offsets: &[impl ArrowNativeType], place: usize) -> Range<usize> {
        offsets[place].as_usize()..offsets[place + 1].as_usize()
    }
    fn sized<N: ArrowNativeType>(offsets: &[N], sizes: &[N], place: usize) -> Range<usize> {
        let start = offsets[place].as_usize();
        start..start + sizes[place].as_usize()
    }
    match array.data_type() {
        DataType::List(_) => between(array.as_list::<i32>().value_offsets(), place),
        DataType::LargeList(_) => between(array.as_list::<i64>().value_offsets(), place),
        DataType::Map(..) => between(array.as_map().value_offsets(), place),
        DataType::FixedSizeList(_, len) => place * len.as_usize()..(place + 1) * len.as_usize(),
        DataType::ListView(_) => {
            let list = array.as_list_view::<i32>();
            sized(list.value_offsets(), list.value_sizes(), place)
        }
        DataType::LargeListView(_) => {
            let list = array.as_list_view::<i64>();
            sized(list.value_offsets(), list.value_sizes(), place)
        }
        _ => place..place + 1,
    }
}

/// The array and the place that hold a value, which may be a dictionary's. None if the value is null.
pub fn resolve(array: &dyn Array, place: usize) -> Option<(&dyn Array, usize)> {
    downcast_dictionary_array! {
        array => resolve(array.values(), array.key(place)?),
        DataType::Null => None,
        _ => array.is_valid(place).then_some((array, place)),
    }
}

/// The value at `place` of any array of strings or bytes. None if it is null, or of another type.
pub fn bytes_at(array: &dyn Array, place: usize) -> Option<&[u8]> {
    let (array, place) = resolve(array, place)?;
    Some(match array.data_type() {
        DataType::BinaryView => array.as_binary_view().value(place),
        DataType::Binary => array.as_binary::<i32>().value(place),
        DataType::LargeBinary => array.as_binary::<i64>().value(place),
        DataType::Utf8View => array.as_string_view().value(place).as_bytes(),
        DataType::Utf8 => array.as_string::<i32>().value(place).as_bytes(),
        DataType::LargeUtf8 => array.as_string::<i64>().value(place).as_bytes(),
        _ => return None,
    })
}
