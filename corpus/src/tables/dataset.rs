//! The JSON files that Hugging Face's `save_to_disk` writes beside Arrow files. `load_from_disk` needs them.

use std::{
    fs,
    path::{Path, PathBuf},
};

use serde_json::{Map, Value, json};
use sufflux_em::Result;
use twox_hash::XxHash3_64;

use crate::errors::{damaged, unreadable};

const STATE: &str = "state.json";
const INFO: &str = "dataset_info.json";
/// The list of splits, which lies above their folders.
const DICT: &str = "dataset_dict.json";
/// What `INFO` says of the rows and bytes, which no longer holds for a copy.
const SIZES: [&str; 3] = ["splits", "dataset_size", "size_in_bytes"];

/// The JSON files that are written with the Arrow file at `path`, each with the number of folders that it
/// lies above that file. They go with the first file of a split, or of the first split.
pub fn dataset_files(path: &Path) -> Vec<(PathBuf, usize)> {
    let Some(folder) = path.parent() else { return Vec::new() };
    let first_in = |file: &Path, pointer: &str| {
        let json: Value = serde_json::from_slice(&fs::read(file).ok()?).ok()?;
        json.pointer(pointer)?.as_str().map(PathBuf::from)
    };
    let (state, dict) = (folder.join(STATE), folder.with_file_name(DICT));
    if first_in(&state, "/_data_files/0/filename").is_none_or(|first| !path.ends_with(first)) {
        return Vec::new();
    }
    let is_first_split = first_in(&dict, "/splits/0").is_some_and(|first| folder.ends_with(first));
    let files =
        [Some((state, 0)), Some((folder.join(INFO), 0)), is_first_split.then_some((dict, 1))];
    files.into_iter().flatten().filter(|(file, _)| file.is_file()).collect()
}

/// The bytes for the copy of one of the [`dataset_files`]. `annotation` names the column that the copy gains.
pub fn dataset_file_copy(path: &Path, annotation: Option<&str>) -> Result<Vec<u8>> {
    let bytes = fs::read(path).map_err(|cause| unreadable(path, cause))?;
    if path.ends_with(DICT) {
        return Ok(bytes);
    }
    let mut object: Map<_, _> =
        serde_json::from_slice(&bytes).map_err(|cause| damaged(path, cause))?;
    // `datasets` finds the cached results of `map` and `filter` by the fingerprint. Another job may have
    // written other rows to the same folder, so each copy gets a fingerprint of its own.
    if let Some(Value::String(fingerprint)) = object.get_mut("_fingerprint") {
        *fingerprint = renewed(fingerprint, fastrand::u64(..));
    }
    object.retain(|key, _| !SIZES.contains(&key.as_str()));
    if let (Some(name), Some(Value::Object(features))) = (annotation, object.get_mut("features")) {
        // Every version reads this name for a list.
        let list_of = |feature| json!({"feature": feature, "_type": "Sequence"});
        features.insert(name.into(), list_of(list_of(json!({"dtype": "int64", "_type": "Value"}))));
    }
    // A dataset shows only these columns, if they are listed.
    if let (Some(name), Some(Value::Array(shown))) = (annotation, object.get_mut("_format_columns"))
    {
        shown.retain(|column| column != name);
        shown.push(name.into());
    }
    Ok(format!("{:#}\n", Value::Object(object)).into())
}

fn renewed(fingerprint: &str, salt: u64) -> String {
    format!("{:016x}", XxHash3_64::oneshot_with_seed(salt, fingerprint.as_bytes()))
}

/// The files that `datasets` keeps in its cache have a fingerprint in their schema. A copy must not have the same.
pub fn renew_fingerprint(schema: &mut arrow_schema::Schema) {
    const KEY: &str = "huggingface";
    let Some(text) = schema.metadata.get(KEY) else { return };
    let Ok(object) = serde_json::from_str::<Value>(text) else { return };
    if let Some(old) = object["fingerprint"].as_str() {
        // Printing `object` would sort the features, whose order matters here.
        let text = text.replace(&format!("\"{old}\""), &format!("\"{}\"", renewed(old, 0)));
        schema.metadata.insert(KEY.to_string(), text);
    }
}
