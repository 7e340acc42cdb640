//! A leaf of a batch, with the structs and lists around it.

use std::{ops::Range, sync::Arc};

use arrow_array::{
    Array, ArrayRef, RecordBatch, StructArray, cast::AsArray, downcast_dictionary_array, make_array,
};
use arrow_buffer::ArrowNativeType;
use arrow_schema::{ArrowError, DataType};

pub struct Nested {
    /// The structs and lists from the batch itself inwards, each with the number of the child that leads on.
    levels: Vec<(ArrayRef, usize)>,
    pub leaf: ArrayRef,
}

impl Nested {
    /// Follows the `steps` of a [`Leaf`](super::columns::Leaf), or the first few of them.
    pub fn new(batch: &RecordBatch, steps: &[Option<String>]) -> Self {
        let mut array: ArrayRef = Arc::new(StructArray::from(batch.clone()));
        let mut levels = Vec::new();
        for step in steps {
            let inner = match step {
                Some(key) => array.as_struct_opt().and_then(|members| {
                    members
                        .fields()
                        .find(key)
                        .map(|(child, _)| (members.column(child).clone(), child))
                }),
                None => {
                    array.to_data().child_data().first().map(|all| (make_array(all.clone()), 0))
                }
            };
            // Where two columns have one name, the steps of the second may not fit the first.
            let Some((inner, child)) = inner else { break };
            levels.push((std::mem::replace(&mut array, inner), child));
        }
        Self { levels, leaf: array }
    }

    /// Shows `visit` the places in the leaf of a row's values. Returns whether a null struct or list was passed.
    pub fn visit(&self, row: usize, visit: &mut impl FnMut(Range<usize>)) -> bool {
        visit_levels(&self.levels[1..], row..row + 1, visit)
    }

    /// Whether no struct around the leaf is null in a row. There must be no list around the leaf.
    pub fn reaches_leaf(&self, row: usize) -> bool {
        self.levels.iter().all(|(array, _)| array.is_valid(row))
    }

    /// The batch with another leaf, which has the type and the length of the old leaf.
    pub fn with_leaf(&self, leaf: ArrayRef) -> Result<RecordBatch, ArrowError> {
        let mut inner = leaf.to_data();
        for (array, child) in self.levels.iter().rev() {
            let data = array.to_data();
            let mut children = data.child_data().to_vec();
            children[*child] = inner;
            inner = data.into_builder().child_data(children).build()?;
        }
        Ok(make_array(inner).as_struct().into())
    }
}

fn visit_levels(
    levels: &[(ArrayRef, usize)],
    places: Range<usize>,
    visit: &mut impl FnMut(Range<usize>),
) -> bool {
    let Some(((array, _), inner)) = levels.split_first() else {
        visit(places);
        return false;
    };
    places.fold(false, |has_null, place| {
        has_null | (array.is_null(place) || visit_levels(inner, items(array, place), visit))
    })
}

/// Where the element at `place` of a list or a struct lies in the array's children.
pub fn items(array: &dyn Array, place: usize) -> Range<usize> {
    let start = |place: usize| match array.data_type() {
        DataType::List(_) => array.as_list::<i32>().offsets()[place].as_usize(),
        DataType::LargeList(_) => array.as_list::<i64>().offsets()[place].as_usize(),
        DataType::Map(..) => array.as_map().offsets()[place].as_usize(),
        DataType::FixedSizeList(_, len) => place * len.as_usize(),
        _ => place,
    };
    start(place)..start(place + 1)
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
