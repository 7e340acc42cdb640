//! What `verify` is to check: which files hold the text and the entries, and how they lie there.

use std::{
    fs,
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use sufflux_em::{Error, ErrorKind, Result, comm::Comm};

use crate::{
    index::files::Files,
    input::{
        Container, Header, Input, InputFormat, LONGEST_HEADER, Name, Reach, Rules, partial_token,
    },
    options::VerifyOptions,
    output::{Description, side_file},
    rows::Numbers,
    text::{DividedFile, Encoding},
};

pub struct Claim {
    pub array: Numbers,
    pub text: DividedFile,
    pub encoding: Encoding,
    /// What a position is multiplied by.
    pub scale: u64,
    /// The index, if the text is the one that it names.
    pub index: Option<Files>,
    /// The input that must decode to that text. With no index: what to try as such, if this claim fails.
    pub source: Option<PathBuf>,
}

pub fn wrong(options: &VerifyOptions, fault: &str) -> Error {
    let text = options.text.as_ref().map_or("its text".into(), |text| text.display().to_string());
    let message = format!("{} is not the suffix array of {text}: {fault}", options.array.display());
    Error::new(ErrorKind::Mismatch, message)
}

impl Claim {
    /// Collective.
    pub fn of(comm: &Comm, options: &VerifyOptions) -> Result<Self> {
        let Some(text) = &options.text else {
            let description = side_file(&options.array, "json");
            let message = format!(
                "there is no {} to name the text; give TEXT before SA",
                description.display()
            );
            comm.on_root(|| {
                description
                    .exists()
                    .then_some(())
                    .ok_or_else(|| Error::new(ErrorKind::Usage, message))
            })?;
            return Self::of_index(comm, options, None);
        };
        let description = comm.on_root(|| Ok(Description::of(&options.array).ok()))?;
        let Some(description) =
            description.filter(|description| suits_flag(description, options.format))
        else {
            return Self::of_bare(comm, options, text);
        };
        let Description { n, width, format, parts, .. } = description;
        let header = format.header(n, width).len() as u64;
        let file =
            DividedFile::open(comm, &description.entries_path(&options.array), parts, width)?;
        // A description that an older array left says nothing of this one.
        if file.len != header + n * width as u64 {
            return Self::of_bare(comm, options, text);
        }
        let encoding = description.encoding();
        match comm.on_root(|| Ok(Role::of(text, &options.array, &description)))? {
            Role::Own => Self::of_index(comm, options, None),
            Role::Source => Self::of_index(comm, options, Some(text.clone())),
            Role::Other => Self::of_bare(comm, options, text),
            Role::Copy { may_be_source } => Ok(Self {
                array: Numbers { file, header, width },
                text: open_whole(comm, text, encoding.bytes)?,
                encoding,
                scale: format.scale(encoding.bytes),
                index: None,
                source: may_be_source.then(|| text.clone()),
            }),
        }
    }

    /// Against the text that the index names. Collective.
    pub fn of_index(comm: &Comm, options: &VerifyOptions, source: Option<PathBuf>) -> Result<Self> {
        let files = Files::open(comm, &options.array)?;
        let encoding = files.description.encoding();
        Ok(Self {
            array: files.array.clone(),
            text: files.text.clone(),
            encoding,
            scale: files.description.format.scale(encoding.bytes),
            index: Some(files),
            source,
        })
    }

    /// Of any tool's array: the width follows from the sizes, or from NumPy's header.
    fn of_bare(comm: &Comm, options: &VerifyOptions, text: &Path) -> Result<Self> {
        let named = Name::of(text, Rules::V2).sure().map_or(1, |format| format.symbol_bytes());
        let bytes = options.format.symbol_bytes().unwrap_or(named);
        let text = open_whole(comm, text, bytes)?;
        partial_token(&text.path, text.len, bytes)?;
        let n = text.len / bytes as u64;
        let parts = options.array.is_dir();
        let open = |unit| {
            if parts {
                DividedFile::open(comm, &options.array, true, unit)
            } else {
                open_whole(comm, &options.array, unit)
            }
        };
        let len = open(1)?.len;
        let fits = |&(header, width): &(u64, usize)| len == header + n * width as u64;
        let layouts =
            numpy_layout(&options.array).into_iter().chain((1..=8).map(|width| (0, width)));
        let Some((header, width)) = layouts.into_iter().find(fits) else {
            return Err(wrong(
                options,
                &format!("{len} bytes are not {n} entries of 1 to 8 bytes"),
            ));
        };
        let array = Numbers { file: open(width)?, header, width };
        Ok(Self {
            array,
            text,
            encoding: Encoding::numeric(bytes),
            scale: 1,
            index: None,
            source: None,
        })
    }
}

/// What TEXT is to an index.
#[derive(Clone, Copy, Serialize, Deserialize)]
enum Role {
    /// Its own text, in parts.
    Own,
    /// A file as long as its text. If that is `OUT.text`, a compressed input may be so by chance.
    Copy {
        may_be_source: bool,
    },
    /// What its text may have been made from.
    Source,
    Other,
}

impl Role {
    fn of(text: &Path, array: &Path, description: &Description) -> Self {
        let Ok(file) = fs::metadata(text) else { return Self::Other };
        let len = description.n * description.symbol_bytes() as u64;
        let is_own =
            fs::canonicalize(text).ok() == fs::canonicalize(description.text_path(array)).ok();
        let may_be_source = description.own_text && !is_own;
        match file.is_dir() {
            false if file.len() == len => Self::Copy { may_be_source },
            true if is_own => Self::Own,
            _ if may_be_source => Self::Source,
            _ => Self::Other,
        }
    }
}

fn suits_flag(description: &Description, flag: InputFormat) -> bool {
    flag.symbol_bytes().is_none_or(|bytes| bytes == description.symbol_bytes())
}

fn open_whole(comm: &Comm, path: &Path, unit: usize) -> Result<DividedFile> {
    if Input::at(path.into())?.reach != Reach::Shared {
        let message = format!(
            "cannot verify {}: it must be a regular file that all ranks see",
            path.display()
        );
        return Err(Error::new(ErrorKind::Input, message));
    }
    DividedFile::open(comm, path, false, unit)
}

/// The bytes of the header and of an entry, if this is a NumPy file of little-endian integers.
fn numpy_layout(path: &Path) -> Option<(u64, usize)> {
    let mut head = Vec::new();
    File::open(path).ok()?.take(LONGEST_HEADER as u64).read_to_end(&mut head).ok()?;
    let container = Container::sniff(&head).filter(|&container| container == Container::NumPy)?;
    let Header { file, bytes, .. } = Header::read(container, &head).ok()?;
    let element = file.element();
    (!element.big_endian && bytes.is_multiple_of(element.bytes))
        .then_some((bytes as u64, element.bytes))
}
