//! Stands in for the readers and writers of Parquet and Arrow, in a build without the feature `parquet`.

use std::{
    io::Write,
    path::{Path, PathBuf},
};

use sufflux_em::{Error, Result};

use super::{
    Covered, Decoding, Input, Notes, Piece, Reading, Sink,
    edit::Editor,
    errors::missing_feature,
    kind::{Format, Kind},
};

pub struct Table {
    pub footer_bytes: u64,
    pub reader_bytes: u64,
    pub id_bytes: Option<usize>,
}

fn refusal(path: &Path, format: Format) -> Error {
    missing_feature(&format!("{} is {format}, which", path.display()), "parquet")
        .reword(|cause| format!("{cause}; --input-format raw reads its bytes"))
}

pub fn examine(input: &Input, kind: Kind, _: &Reading) -> Result<Table> {
    Err(refusal(&input.path, kind.format))
}

pub fn decode(
    input: &Input,
    _: Piece,
    _: Decoding,
    _: &dyn Fn(u64),
    _: &mut dyn Sink,
) -> Result<(Covered, Notes)> {
    Err(refusal(&input.path, input.kind.format))
}

pub fn count_rows(input: &Input, _: Piece, _: Decoding) -> Result<(Covered, Notes)> {
    Err(refusal(&input.path, input.kind.format))
}

pub fn check_writable(input: &Input, _: &Reading, _: bool) -> Result<u64> {
    Err(refusal(&input.path, input.kind.format))
}

pub fn rewrite(
    input: &Input,
    _: Piece,
    _: Decoding,
    _: &mut dyn Editor,
    _: &mut (dyn Write + Send),
) -> Result<(Covered, Notes)> {
    Err(refusal(&input.path, input.kind.format))
}

pub fn join(input: &Input, _: &[PathBuf], _: Decoding, _: &mut (dyn Write + Send)) -> Result<()> {
    Err(refusal(&input.path, input.kind.format))
}

pub fn dataset_files(_: &Path) -> Vec<(PathBuf, usize)> {
    Vec::new()
}

pub fn dataset_file_copy(path: &Path, _: Option<&str>) -> Result<Vec<u8>> {
    Err(refusal(path, Format::Arrow))
}
