//! Going through the documents of an index in order. A text that is no collection is one document.

use std::ops::Range;

use sufflux_em::{Error, Result};

use super::remote::{Remote, RemoteFile, RemoteReader};
use crate::{
    index::{
        Documents, IndexFiles,
        documents::{TableEntry, TableHeader},
        stale,
    },
    input::LONGEST_NAME,
};

#[derive(Default)]
pub struct DocumentSpan {
    pub number: u64,
    /// Without its separator.
    pub span: Range<u64>,
    /// Whether its separator follows it. The last one of a token file may have none.
    pub is_ended: bool,
}

enum Table<'a> {
    None,
    /// `OUT.docs`.
    Docs {
        entries: RemoteReader<'a>,
        names: RemoteReader<'a>,
        described: &'a Documents,
    },
    /// infini-gram's, whose separators stand before their documents.
    Offsets(RemoteReader<'a>),
}

pub struct DocumentReader<'a> {
    files: &'a IndexFiles,
    table: Table<'a>,
    count: u64,
    next: u64,
}

impl<'a> DocumentReader<'a> {
    pub fn new(remote: &'a Remote, files: &'a IndexFiles) -> Result<Self> {
        let with = |table, count| Self { files, table, count, next: 0 };
        if files.documents.is_none() {
            return Ok(with(Table::None, 1));
        }
        let mut entries = remote.reader(RemoteFile::Documents)?;
        let Some(described) = &files.description.documents else {
            let count = entries.len / size_of::<u64>() as u64;
            return Ok(with(Table::Offsets(entries), count));
        };
        if entries.value::<TableHeader>(0)? != TableHeader::new(described.count) {
            return Err(stale_table(files));
        }
        let names = remote.reader(RemoteFile::Documents)?;
        Ok(with(Table::Docs { entries, names, described }, described.count))
    }

    pub fn next(&mut self, text: &mut RemoteReader) -> Result<Option<DocumentSpan>> {
        let number = self.next;
        if number == self.count {
            return Ok(None);
        }
        self.next += 1;
        let n = self.files.description.n;
        let mut span =
            self.edge(number)?..if self.next == self.count { n } else { self.edge(number + 1)? };
        if matches!(self.table, Table::Offsets(_)) {
            span.start = span.start.saturating_add(1);
        }
        if span.start > span.end || span.end > n {
            return Err(stale_table(self.files));
        }
        let is_ended = self.is_ended(number, &span, text)?;
        span.end -= u64::from(is_ended);
        Ok(Some(DocumentSpan { number, span, is_ended }))
    }

    /// The position at which a document begins, with any separator before it.
    fn edge(&mut self, number: u64) -> Result<u64> {
        let symbol_bytes = self.files.description.symbol_bytes() as u64;
        match &mut self.table {
            Table::None => Ok(0),
            Table::Docs { entries, .. } => {
                Ok(entries.value::<TableEntry>(TableEntry::offset(number))?.start)
            }
            Table::Offsets(offsets) => Ok(offsets.word(number)? / symbol_bytes),
        }
    }

    /// Whether what the table gives to a document ends in a separator. It fails if it must and does not.
    fn is_ended(&self, number: u64, span: &Range<u64>, text: &mut RemoteReader) -> Result<bool> {
        let Table::Docs { described, .. } = self.table else { return Ok(false) };
        let encoding = self.files.description.encoding();
        if span.is_empty() || number == 0 && span.start > 0 {
            return Err(stale_table(self.files));
        }
        if encoding.bytes == 1 && described.checksum.is_some() {
            return Ok(true);
        }
        let last =
            &text.at((span.end - 1) * encoding.bytes as u64, encoding.bytes)?[..encoding.bytes];
        let is_ended = encoding.symbol(last) == described.separator;
        if !is_ended && encoding.bytes == 1 {
            return Err(stale_table(self.files));
        }
        Ok(is_ended)
    }

    /// A document's name, which in infini-gram's index is its number.
    pub fn name(&mut self, number: u64) -> Result<Option<Vec<u8>>> {
        let (entries, names) = match &mut self.table {
            Table::None => return Ok(None),
            Table::Offsets(_) => return Ok(Some(number.to_string().into())),
            Table::Docs { entries, names, .. } => (entries, names),
        };
        let mut name_end = |number| {
            entries.value(TableEntry::offset(number)).map(|entry: TableEntry| entry.name_end)
        };
        let start = number.checked_sub(1).map_or(Ok(0), &mut name_end)?;
        let end = name_end(number)?;
        if start > end || end > names.len || end - start > LONGEST_NAME as u64 {
            return Err(stale_table(self.files));
        }
        let origin = TableEntry::offset(self.count);
        let mut name = Vec::new();
        names.each(origin + start..origin + end, |bytes| {
            name.extend(bytes);
            Ok(())
        })?;
        Ok(Some(name))
    }
}

fn stale_table(files: &IndexFiles) -> Error {
    stale(files.documents.as_ref().map_or(&files.path, |table| &table.path), &files.path)
}
