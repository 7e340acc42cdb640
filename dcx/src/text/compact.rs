//! Storing in JSON a list with an entry for each symbol, for `#[serde(with)]`. A long list becomes
//! a string of base64, which takes a fraction of the memory that JSON numbers would.

use base64::{Engine, display::Base64Display, engine::general_purpose::STANDARD};
use bytemuck::Pod;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// A list of up to this many entries stays a JSON array, so that an alphabet of bytes is readable.
const LONGEST_PLAIN: usize = 256;

pub fn serialize<T: Pod + Serialize, S: Serializer>(list: &[T], to: S) -> Result<S::Ok, S::Error> {
    if list.len() <= LONGEST_PLAIN {
        list.serialize(to)
    } else {
        to.collect_str(&Base64Display::new(bytemuck::cast_slice(list), &STANDARD))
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
            let most = base64::decoded_len_estimate(text.len()).div_ceil(size_of::<T>());
            let mut list = vec![T::zeroed(); most];
            let bytes = STANDARD.decode_slice(text, bytemuck::cast_slice_mut(&mut list));
            list.truncate(bytes.map_err(de::Error::custom)? / size_of::<T>());
            Ok(list)
        }
    }
}
