//! Spelling an id of any plain type as a document's name.

use std::{borrow::Cow, fmt::Write};

use arrow_array::{
    Array, ArrowPrimitiveType, PrimitiveArray, cast::AsArray, downcast_integer_array,
    downcast_temporal_array, types::*,
};
use arrow_schema::DataType;

use super::nested::{bytes_at, resolve};

/// A UUID has a hyphen before each of these bytes.
const UUID_HYPHENS: [usize; 4] = [4, 6, 8, 10];

/// None if the id at `place` is null.
pub fn name_at(ids: &dyn Array, place: usize, is_uuid: bool) -> Option<Cow<'_, [u8]>> {
    if let Some(bytes) = bytes_at(ids, place) {
        let is_text = simdutf8::basic::from_utf8(bytes).is_ok();
        return Some(if is_text { bytes.into() } else { hex(bytes, &[]).into_bytes().into() });
    }
    let (ids, place) = resolve(ids, place)?;
    let name = match ids.data_type() {
        DataType::FixedSizeBinary(_) => {
            hex(ids.as_fixed_size_binary().value(place), if is_uuid { &UUID_HYPHENS } else { &[] })
        }
        DataType::Boolean => ids.as_boolean().value(place).to_string(),
        // `Debug` spells a float as JSON does, with `.0` after a whole number.
        DataType::Float16 => format!("{:?}", ids.as_primitive::<Float16Type>().value(place)),
        DataType::Float32 => format!("{:?}", ids.as_primitive::<Float32Type>().value(place)),
        DataType::Float64 => format!("{:?}", ids.as_primitive::<Float64Type>().value(place)),
        DataType::Decimal32(..) => ids.as_primitive::<Decimal32Type>().value_as_string(place),
        DataType::Decimal64(..) => ids.as_primitive::<Decimal64Type>().value_as_string(place),
        DataType::Decimal128(..) => ids.as_primitive::<Decimal128Type>().value_as_string(place),
        DataType::Decimal256(..) => ids.as_primitive::<Decimal256Type>().value_as_string(place),
        DataType::Duration(_) => ids.to_data().buffer::<i64>(0)[place].to_string(),
        other if other.is_integer() => downcast_integer_array! {
            ids => ids.value(place).to_string(),
            _ => return None,
        },
        _ => downcast_temporal_array! {
            ids => date_or_time(ids, place)?,
            _ => return None,
        },
    };
    Some(name.into_bytes().into())
}

/// In the form of ISO 8601. A timestamp with a zone is given in UTC.
fn date_or_time<T>(ids: &PrimitiveArray<T>, place: usize) -> Option<String>
where
    T: ArrowTemporalType + ArrowPrimitiveType,
    i64: From<T::Native>,
{
    Some(match ids.data_type() {
        DataType::Date32 | DataType::Date64 => ids.value_as_date(place)?.to_string(),
        DataType::Timestamp(_, None) => format!("{:?}", ids.value_as_datetime(place)?),
        DataType::Timestamp(_, Some(_)) => format!("{:?}Z", ids.value_as_datetime(place)?),
        _ => ids.value_as_time(place)?.to_string(),
    })
}

fn hex(bytes: &[u8], hyphens_before: &[usize]) -> String {
    let mut name = String::new();
    for (index, byte) in bytes.iter().enumerate() {
        let hyphen = if hyphens_before.contains(&index) { "-" } else { "" };
        write!(name, "{hyphen}{byte:02x}").expect("a string takes all that is written");
    }
    name
}
