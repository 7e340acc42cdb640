//! In place of the reader of Parquet, in a build without that feature.

use std::path::Path;

use sufflux_em::{Error, Result};

use super::{
    Codec, Covered, Decoding, Input, Notes, Piece, Reading, Sink, errors::missing_feature,
};

pub fn refusal(path: &Path) -> Error {
    missing_feature(&format!("{} is Parquet, which", path.display()), "parquet")
        .reword(|cause| format!("{cause}; --input-format raw reads its bytes"))
}

pub fn examine(input: &Input, _: Option<Codec>, _: &Reading) -> Result<u64> {
    Err(refusal(&input.path))
}

pub fn decode(
    input: &Input,
    _: Piece,
    _: Decoding,
    _: &dyn Fn(u64),
    _: &mut dyn Sink,
) -> Result<(Covered, Notes)> {
    Err(refusal(&input.path))
}

pub fn count_rows(input: &Input, _: Piece, _: Decoding) -> Result<(Covered, Notes)> {
    Err(refusal(&input.path))
}
