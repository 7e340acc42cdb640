//! Reading a table of the documents' ends. All its positions count tokens, and not bytes.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read, Seek, SeekFrom},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use flate2::read::MultiGzDecoder;
use sufflux_em::{Result, unreadable};

use super::tool::Tool;
use crate::errors::damaged;

/// The size of an entry in datatrove's index.
const END_BYTES: u64 = size_of::<u64>() as u64;
/// The limit on a row of Dolma's table, which holds a document's id and the path of its source.
const LONGEST_ROW: u64 = 1 << 20;

/// Goes through the documents of a token file in order.
pub struct Ends {
    tool: Tool,
    pub path: PathBuf,
    table: Box<dyn BufRead>,
    /// The first token of the next document.
    pub start: u64,
    /// The last row of Dolma's table that was read.
    row: Vec<u8>,
}

impl Ends {
    /// Opens the table of `tokens` at the first document that begins at the token `first` or later.
    pub fn open(tool: Tool, tokens: &Path, first: u64) -> Result<Self> {
        let path = tool.table_path(tokens);
        let failed = |cause| unreadable(&path, cause);
        let mut file = File::open(&path).map_err(failed)?;
        let mut start = 0;
        let table: Box<dyn BufRead> = match tool {
            Tool::Datatrove => {
                start = seek_document(&mut file, first).map_err(failed)?;
                Box::new(BufReader::new(file))
            }
            Tool::Dolma => Box::new(BufReader::new(MultiGzDecoder::new(file))),
        };
        let mut ends = Self { tool, path, table, start, row: Vec::new() };
        while ends.start < first && ends.next()?.is_some() {}
        Ok(ends)
    }

    pub fn has_more(&mut self) -> Result<bool> {
        Ok(!self.table.fill_buf().map_err(|cause| damaged(&self.path, cause))?.is_empty())
    }

    /// Moves past the next document, and returns its end.
    pub fn next(&mut self) -> Result<Option<u64>> {
        if !self.has_more()? {
            return Ok(None);
        }
        let bounds = match self.tool {
            Tool::Datatrove => {
                let mut end = [0; END_BYTES as usize];
                self.table.read_exact(&mut end).map(|()| [self.start, u64::from_le_bytes(end)])
            }
            Tool::Dolma => self.read_row(),
        };
        let [start, end] = bounds.map_err(|cause| damaged(&self.path, cause))?;
        if start != self.start || end < start {
            return Err(damaged(&self.path, "its documents do not follow each other"));
        }
        self.start = end;
        Ok(Some(end))
    }

    /// The rest of Dolma's last row after its start and end cells, from the comma to the newline.
    pub fn rest_of_row(&self) -> &[u8] {
        let is_bound = |byte: &&u8| byte.is_ascii_digit();
        let start_len = self.row.iter().take_while(is_bound).count();
        let end_len = self.row.iter().skip(start_len + 1).take_while(is_bound).count();
        self.row.get(start_len + 1 + end_len..).unwrap_or_default()
    }

    fn read_row(&mut self) -> io::Result<[u64; 2]> {
        self.row.clear();
        let mut table = (&mut self.table).take(LONGEST_ROW);
        // A newline between quotes is part of a cell.
        let mut is_quoted = false;
        loop {
            let line_start = self.row.len();
            if table.read_until(b'\n', &mut self.row)? == 0 {
                return Err(io::Error::other("a quote is never closed"));
            }
            is_quoted ^= memchr::memchr_iter(b'"', &self.row[line_start..]).count() % 2 == 1;
            if !is_quoted {
                break;
            }
        }
        let mut cells = self.row.trim_ascii_end().split(|&byte| byte == b',');
        let mut bound = || str::from_utf8(cells.next()?).ok()?.parse().ok();
        let bounds = bound().zip(bound()).map(<[u64; 2]>::from);
        bounds.ok_or_else(|| io::Error::other("a row does not begin with a start and an end"))
    }
}

/// The end of the last document in datatrove's index.
pub fn last_end(index: &Path) -> io::Result<u64> {
    let file = File::open(index)?;
    let count = file.metadata()?.len() / END_BYTES;
    start_of(&file, count)
}

/// The position of the first token of `document`, by datatrove's index.
fn start_of(index: &File, document: u64) -> io::Result<u64> {
    let mut end = [0; END_BYTES as usize];
    if let Some(before) = document.checked_sub(1) {
        index.read_exact_at(&mut end, before * END_BYTES)?;
    }
    Ok(u64::from_le_bytes(end))
}

/// Moves datatrove's index to the first document that begins at the token `first` or later, and returns
/// where that document begins.
fn seek_document(index: &mut File, first: u64) -> io::Result<u64> {
    let mut among = 0..index.metadata()?.len() / END_BYTES;
    while !among.is_empty() {
        let middle = among.start.midpoint(among.end);
        if start_of(index, middle)? < first {
            among.start = middle + 1;
        } else {
            among.end = middle;
        }
    }
    index.seek(SeekFrom::Start(among.start * END_BYTES))?;
    start_of(index, among.start)
}
