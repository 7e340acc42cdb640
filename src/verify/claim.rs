//! What `verify` is to check: which files hold the text and the array, and how their numbers are
//! stored.

use std::{
    fs::{self, File},
    io::Read,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use sufflux_corpus::{
    Container, FileName, Header, Input, InputFormat, LONGEST_HEADER, Reach, check_whole_tokens,
};
use sufflux_dcx::{
    array::NumberFile,
    text::{DividedFile, Encoding},
};
use sufflux_em::{Error, ErrorKind, Result, comm::Comm};
use sufflux_index::{Description, IndexFiles, open_array, side_file};

use super::options::VerifyOptions;

pub struct Claim {
    pub array: NumberFile,
    pub text: DividedFile,
    pub encoding: Encoding,
    /// The factor between a position and its entry.
    pub scale: u64,
    /// The index, if the text is the file that its description names.
    pub index: Option<IndexFiles>,
    /// Without `index`: the array's description, if TEXT may be a copy of the described text.
    pub described: Option<Description>,
    /// With `index`: an input that must decode to the index's text. Without: an input to try in
    /// that way if this claim fails.
    pub original: Option<PathBuf>,
}

/// The error for an array that is not the text's, because of `fault`.
pub fn wrong(options: &VerifyOptions, fault: &str) -> Error {
    let text = options.text.as_ref().map_or("its text".into(), |text| text.display().to_string());
    let message = format!("{} is not the suffix array of {text}: {fault}", options.array.display());
    Error::new(ErrorKind::Mismatch, message)
}

impl Claim {
    /// Works out the claim from the command's arguments and the array's description. Collective.
    pub fn of(comm: &Comm, options: &VerifyOptions) -> Result<Self> {
        let Some(text) = &options.text else {
            let description = side_file(&options.array, "json");
            let message = format!(
                "there is no {} to name the text; give TEXT before SA",
                description.display()
            );
            comm.on_root(|| {
                if description.exists() {
                    Ok(())
                } else {
                    Err(Error::new(ErrorKind::Usage, message))
                }
            })?;
            return Self::of_index(comm, options, None);
        };
        let description = comm.on_root(|| Ok(Description::of(&options.array).ok()))?;
        let Some(description) =
            description.filter(|description| suits_flag(description, options.format))
        else {
            return Self::of_bare(comm, options, text);
        };
        let array = open_array(comm, &options.array, &description)?;
        // A description that was left by an older array says nothing about this array.
        if !array.has_rows(description.n) {
            return Self::of_bare(comm, options, text);
        }
        let encoding = description.encoding();
        match comm.on_root(|| Ok(TextRole::of(text, &options.array, &description)))? {
            TextRole::Own => Self::of_index(comm, options, None),
            TextRole::Original => Self::of_index(comm, options, Some(text.clone())),
            TextRole::Other => Self::of_bare(comm, options, text),
            TextRole::Copy { may_be_original } => Ok(Self {
                array,
                text: open_whole(comm, text, encoding.bytes)?,
                encoding,
                scale: description.scale(),
                index: None,
                described: Some(description),
                original: may_be_original.then(|| text.clone()),
            }),
        }
    }

    /// The claim that the array belongs to the text which its description names. Collective.
    pub fn of_index(
        comm: &Comm,
        options: &VerifyOptions,
        original: Option<PathBuf>,
    ) -> Result<Self> {
        let files = IndexFiles::open(comm, &options.array)?;
        let encoding = files.description.encoding();
        Ok(Self {
            array: files.array.clone(),
            text: files.text.clone(),
            encoding,
            scale: files.description.scale(),
            index: Some(files),
            described: None,
            original,
        })
    }

    /// The claim for an array of any tool. The width follows from the files' sizes, or from NumPy's
    /// header.
    fn of_bare(comm: &Comm, options: &VerifyOptions, text: &Path) -> Result<Self> {
        let named = FileName::of(text).sure().map_or(1, |format| format.symbol_bytes());
        let bytes = options.format.symbol_bytes().unwrap_or(named);
        let text = open_whole(comm, text, bytes)?;
        check_whole_tokens(&text.path, text.len, bytes)?;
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
        let bare = (1..=8).map(|width| EntryLayout { header: 0, width });
        let mut layouts = numpy_layout(&options.array).into_iter().chain(bare);
        let fits = |layout: &EntryLayout| len == layout.header + n * layout.width as u64;
        let Some(EntryLayout { header, width }) = layouts.find(fits) else {
            return Err(wrong(
                options,
                &format!("{len} bytes are not {n} entries of 1 to 8 bytes"),
            ));
        };
        let array = NumberFile { file: open(width)?, header, width };
        Ok(Self {
            array,
            text,
            encoding: Encoding::numeric(bytes),
            scale: 1,
            index: None,
            described: None,
            original: None,
        })
    }
}

/// What the argument TEXT is in relation to an index.
#[derive(Clone, Copy, Serialize, Deserialize)]
enum TextRole {
    /// The index's own text, as a folder of parts.
    Own,
    /// A file as long as the index's text. If that text is `OUT.text`, a compressed input may have
    /// the same length by chance.
    Copy {
        may_be_original: bool,
    },
    /// An input that the index's text may have been made from.
    Original,
    Other,
}

impl TextRole {
    fn of(text: &Path, array: &Path, description: &Description) -> Self {
        let Ok(file) = fs::metadata(text) else { return Self::Other };
        let len = description.text_bytes();
        let is_own =
            fs::canonicalize(text).ok() == fs::canonicalize(description.text_path(array)).ok();
        let may_be_original = description.own_text && !is_own;
        match file.is_dir() {
            false if file.len() == len => Self::Copy { may_be_original },
            true if is_own => Self::Own,
            _ if may_be_original => Self::Original,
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

/// The bytes of an array's header, and of each entry.
struct EntryLayout {
    header: u64,
    width: usize,
}

/// The layout of the file at `path`, if it is a NumPy file of little-endian integers.
fn numpy_layout(path: &Path) -> Option<EntryLayout> {
    let mut head = Vec::new();
    File::open(path).ok()?.take(LONGEST_HEADER as u64).read_to_end(&mut head).ok()?;
    let container = Container::sniff(&head).filter(|&container| container == Container::NumPy)?;
    let Header { file, bytes, .. } = Header::read(container, &head).ok()?;
    let element = file.element();
    (!element.big_endian && bytes.is_multiple_of(element.bytes))
        .then_some(EntryLayout { header: bytes as u64, width: element.bytes })
}
