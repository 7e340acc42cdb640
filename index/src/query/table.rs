//! Looking things up in `OUT.docs` or `OUT.sources`.

use std::{
    io::{BufReader, Read},
    ops::Range,
};

use bytemuck::{Pod, Zeroable};
use sufflux_em::symbols::LONGEST_NAME;
use sufflux_em::{Error, ErrorKind, IoContext, Result};

use crate::{
    documents::{NameTable, TableEntry, TableHeader},
    random_file::RandomFile,
};

/// For going through all entries and all names.
const BUFFER_BYTES: usize = 64 << 10;

pub(super) struct Table {
    pub file: RandomFile,
    pub len: u64,
    kind: NameTable,
}

/// A document or a file.
pub(super) struct Item {
    pub number: u64,
    /// With any separator.
    pub positions: Range<u64>,
    /// Offsets in the table's file.
    pub name: Range<u64>,
}

/// Some plain data that a file has at an offset.
pub(super) fn value_at<T: Pod>(file: &RandomFile, offset: u64) -> Result<T> {
    let mut value = T::zeroed();
    file.read(offset, bytemuck::bytes_of_mut(&mut value)).map(|()| value)
}

/// The first of some numbers for which `holds` is false, as it is for all later ones.
pub(super) fn partition_point(
    mut numbers: Range<u64>,
    mut holds: impl FnMut(u64) -> Result<bool>,
) -> Result<u64> {
    while !numbers.is_empty() {
        let middle = numbers.start.midpoint(numbers.end);
        numbers = if holds(middle)? { middle + 1..numbers.end } else { numbers.start..middle };
    }
    Ok(numbers.start)
}

impl Table {
    pub fn new(file: RandomFile, kind: NameTable) -> Result<Self> {
        let most = file.len.checked_sub(TableHeader::BYTES).map(|rest| rest / TableEntry::BYTES);
        match most.map(|_| value_at::<TableHeader>(&file, 0)).transpose()? {
            Some(header)
                if header == TableHeader::new(kind, header.count) && Some(header.count) <= most =>
            {
                Ok(Self { file, len: header.count, kind })
            }
            Some(header) if header.is_of_later_format(kind) => {
                let path = file.path.display();
                let message = format!("{path} has format {}; use a newer sufflux", header.version);
                Err(Error::new(ErrorKind::Input, message))
            }
            _ => {
                Err(Error::damaged(&file.path, format!("it is no whole table of {}s", kind.noun())))
            }
        }
    }

    fn entry(&self, number: u64) -> Result<TableEntry> {
        value_at(&self.file, TableEntry::offset(number))
    }

    pub fn will_need(&self, number: u64) {
        self.file.will_need(TableEntry::offset(number)..TableEntry::offset(number + 1));
    }

    /// It fails unless the entry suits its neighbours and a text of `n` symbols.
    pub fn item(&self, number: u64, n: u64) -> Result<Item> {
        let TableEntry { start, name_end } = self.entry(number)?;
        let before = number.checked_sub(1).map(|before| self.entry(before)).transpose()?;
        let is_last = number + 1 == self.len;
        let end = if is_last { n } else { self.entry(number + 1)?.start };
        let starts_well = before.map_or(start == 0, |before| before.start <= start);
        let name = self.name_at(before.map_or(0, |before| before.name_end)..name_end);
        match name.filter(|name| !is_last || name.end == self.file.len) {
            Some(name) if starts_well && start <= end && end <= n => {
                Ok(Item { number, positions: start..end, name })
            }
            _ => Err(self.damage(number)),
        }
    }

    /// From offsets among the names to those in the file, if a name can lie there.
    fn name_at(&self, bytes: Range<u64>) -> Option<Range<u64>> {
        let origin = TableEntry::offset(self.len);
        let is_sound = bytes.end.checked_sub(bytes.start)? <= LONGEST_NAME as u64
            && bytes.end <= self.file.len - origin;
        is_sound.then(|| origin + bytes.start..origin + bytes.end)
    }

    /// That which has a position of such a text.
    pub fn find(&self, position: u64, n: u64) -> Result<Item> {
        let after =
            partition_point(0..self.len, |number| Ok(self.entry(number)?.start <= position))?;
        let item = self.item(after.checked_sub(1).ok_or_else(|| self.damage(0))?, n)?;
        if item.positions.contains(&position) { Ok(item) } else { Err(self.damage(item.number)) }
    }

    pub fn name(&self, item: &Item) -> Result<Vec<u8>> {
        let mut name = vec![0; (item.name.end - item.name.start) as usize];
        self.file.read(item.name.start, &mut name).map(|()| name)
    }

    /// Shows `visit` each number with its name.
    pub fn each_name(&self, mut visit: impl FnMut(u64, &[u8]) -> Result<()>) -> Result<()> {
        let [mut entries, mut names] = [0, self.len].map(|number| {
            BufReader::with_capacity(BUFFER_BYTES, self.file.in_order(TableEntry::offset(number)))
        });
        let mut entry = TableEntry::zeroed();
        let mut name = Vec::new();
        for number in 0..self.len {
            let start = entry.name_end;
            entries
                .read_exact(bytemuck::bytes_of_mut(&mut entry))
                .cannot("read", &self.file.path)?;
            let bytes = self.name_at(start..entry.name_end).ok_or_else(|| self.damage(number))?;
            name.resize((bytes.end - bytes.start) as usize, 0);
            names.read_exact(&mut name).cannot("read", &self.file.path)?;
            visit(number, &name)?;
        }
        Ok(())
    }

    pub fn damage(&self, number: u64) -> Error {
        let cause = format!("{} {number} does not suit the text; build it again", self.kind.noun());
        Error::damaged(&self.file.path, cause)
    }
}
