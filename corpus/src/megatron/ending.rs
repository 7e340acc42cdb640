//! Whether the documents of a file end with one token, as after Megatron's `--append-eod`.

use std::{fs::File, os::unix::fs::FileExt};

use serde::{Deserialize, Serialize};
use sufflux_em::{IoContext, Result};

use super::index::Index;
use crate::file::Input;

/// Of a file with more documents, this many from all over it are looked at. A token that ends all of those
/// is an end token, even if some truncated document lacks it.
const SAMPLED_DOCUMENTS: u64 = 256;

/// The last tokens of a file's documents.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Ending {
    /// There is only one document.
    Once(u32),
    Always(u32),
    Varied,
}

/// There is none if the file has no tokens.
pub fn ending_of(tokens: &Input) -> Result<Option<Ending>> {
    let index = Index::open(tokens)?;
    let file = File::open(&tokens.path).cannot("open", &tokens.path)?;
    let (element, documents) = (index.header.element, index.header.documents);
    let mut bytes = vec![0; element.bytes];
    let mut ending = None;
    let mut last_end = 0;
    let samples = documents.min(SAMPLED_DOCUMENTS);
    for sample in 1..=samples {
        // After an empty document, this is the end of the one before.
        let end = index.offset_of(documents * sample / samples)?;
        if end < last_end + element.bytes as u64 {
            continue;
        }
        last_end = end;
        file.read_exact_at(&mut bytes, end - element.bytes as u64).cannot("read", &tokens.path)?;
        let token = element.read(&bytes) as u32;
        ending = Some(match ending {
            None => Ending::Once(token),
            Some(Ending::Once(earlier) | Ending::Always(earlier)) if earlier == token => {
                Ending::Always(token)
            }
            Some(_) => return Ok(Some(Ending::Varied)),
        });
    }
    Ok(ending)
}
