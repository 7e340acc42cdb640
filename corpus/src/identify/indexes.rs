//! Recognising the files of an index, so that they are not taken for a text. Their extensions and
//! first bytes may not give them away.

use std::{fs::File, io::Read, path::Path};

use crate::signature::table::lowercase_file_name;

/// The keys that identify an `OUT.json` stand within this many bytes of its start.
const DESCRIPTION_HEAD_BYTES: u64 = 8192;

/// Whether the file is the array or the text of a sufflux index, or a part of either. With
/// `is_query`, a text of bytes is let through: it makes a sound query, since no match holds its
/// separators.
pub fn is_of_own_index(path: &Path, is_query: bool) -> bool {
    let is_part = path.extension().is_some_and(|extension| extension == "part");
    let whole = path.parent().filter(|_| is_part).unwrap_or(path);
    let is_text = whole.extension().is_some_and(|extension| extension == "text")
        && description_has(&whole.with_extension(""), r#""own_text": true"#)
        && !(is_query && description_has(&whole.with_extension(""), r#""symbol": "u8""#));
    is_text || description_has(whole, r#""text_checksum":"#)
}

/// Whether the file is one of infini-gram's three, or the table of deduplicate-text-datasets.
pub fn is_of_other_index(path: &Path) -> bool {
    let name = lowercase_file_name(path);
    let shard = |stem| name.strip_prefix(stem).filter(|number| number.parse::<u64>().is_ok());
    let shard = ["table.", "tokenized.", "offset."].into_iter().find_map(shard);
    name.ends_with(".table.bin")
        || shard.is_some_and(|shard| path.with_file_name(format!("table.{shard}")).exists())
}

/// Whether `array` has an `OUT.json` with `words` near its start.
fn description_has(array: &Path, words: &str) -> bool {
    let mut path = array.components().as_path().as_os_str().to_owned();
    path.push(".json");
    let mut head = Vec::new();
    // Opening a pipe would wait for its writer.
    Path::new(&path).is_file()
        && File::open(path)
            .and_then(|file| file.take(DESCRIPTION_HEAD_BYTES).read_to_end(&mut head))
            .is_ok()
        && [r#""format_version":"#, words]
            .iter()
            .all(|words| memchr::memmem::find(&head, words.as_bytes()).is_some())
}
