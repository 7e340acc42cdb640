//! The schema that Arrow keeps in a Parquet file: a message of its IPC format, in base64. It has what
//! Parquet's own lacks, such as time zones, and is ignored or refused unless it lists every column.

use base64::{Engine, engine::general_purpose::STANDARD};
use polars_arrow_format::ipc::{
    Field, Int, List, Message, MessageHeader, MessageRef, Type,
    planus::{Builder, ReadAsRoot},
};

/// All but the oldest messages begin with this, and all have their length in 32 bits next.
const CONTINUATION: [u8; 4] = [0xFF; 4];
const ALIGNMENT: usize = 8;

/// The same with a last field for the ranges, if it can be read.
pub fn with_ranges(schema: &str, name: &str) -> Option<String> {
    let bytes = STANDARD.decode(schema).ok()?;
    let bytes = bytes.strip_prefix(&CONTINUATION).unwrap_or(&bytes).get(size_of::<u32>()..)?;
    let mut message = Message::try_from(MessageRef::read_as_root(bytes).ok()?).ok()?;
    let Some(MessageHeader::Schema(schema)) = &mut message.header else { return None };
    let fields = schema.fields.get_or_insert_default();
    fields.retain(|field| field.name.as_deref() != Some(name));
    let integer = Type::Int(Box::new(Int { bit_width: 64, is_signed: true }));
    fields.push(list_of(name, list_of("element", field("element", integer, Vec::new()))));

    let mut body = Builder::new().finish(&message, None).to_vec();
    body.resize(body.len().next_multiple_of(ALIGNMENT), 0);
    Some(STANDARD.encode([&CONTINUATION[..], &(body.len() as u32).to_le_bytes(), &body].concat()))
}

fn list_of(name: &str, element: Field) -> Field {
    field(name, Type::List(Box::new(List {})), vec![element])
}

fn field(name: &str, of_type: Type, children: Vec<Field>) -> Field {
    Field {
        name: Some(name.into()),
        nullable: true,
        type_: Some(of_type),
        dictionary: None,
        children: Some(children),
        custom_metadata: None,
    }
}
