//! Lists with an entry for each symbol, in JSON. A long one is a string of base64, which takes a
//! fraction of the memory that its numbers would.

use base64::{Engine, engine::general_purpose::STANDARD};
use bytemuck::Pod;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// The alphabet of bytes stays readable.
const LONGEST_PLAIN: usize = 256;

pub fn serialize<T: Pod + Serialize, S: Serializer>(list: &[T], to: S) -> Result<S::Ok, S::Error> {
    if list.len() <= LONGEST_PLAIN {
        list.serialize(to)
    } else {
        to.serialize_str(&STANDARD.encode(bytemuck::cast_slice(list)))
    }
}

pub fn deserialize<'de, T: Pod + Deserialize<'de>, D: Deserializer<'de>>(
    from: D,
) -> Result<Vec<T>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Form<'a, T> {
        Long(&'a str),
        Short(Vec<T>),
    }
    match Form::deserialize(from)? {
        Form::Short(list) => Ok(list),
        Form::Long(text) => {
            let bytes = STANDARD.decode(text).map_err(de::Error::custom)?;
            Ok(bytes.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned).collect())
        }
    }
}
