//! Binary search in an index that is read, and not mapped: mapped pages would count as the job's memory.
//!
//! Every search halves the rows in the same way, so the first steps of all of them meet the same few
//! suffixes. Those are kept.

use std::{cmp::Ordering, ops::Range};

use bytemuck::{Pod, Zeroable};
use sufflux_em::{Budget, Buffer, Error, ErrorKind, Result, comm::Comm, scratch::Traffic};

use super::{
    files::IndexFiles,
    rows::{NumberFile, position_in},
};
use crate::text::{DividedFile, file_range::RangeReader};

/// So much is kept of a suffix.
const HEAD_BYTES: usize = 24;
/// The kept suffixes take one part in so many of a worker's share, and are at most so many.
const KEPT_DIVISOR: usize = 4;
const MOST_KEPT: usize = 1 << 18;
/// Entries are read so many at a time, which costs no more than one.
const BLOCK_ROWS: u64 = 128;
/// A suffix is read in parts of so many bytes.
const COMPARED_BYTES: usize = 256;
/// A search that ends with so many turns in one direction has the rows around its result checked.
const SUSPECT_TURNS: u32 = 5;

/// An index of which this rank sees all.
pub struct DiskIndex<'a> {
    pub files: &'a IndexFiles,
    text: DividedFile,
    array: DividedFile,
}

/// One thread's searches.
pub struct DiskSearch<'a> {
    files: &'a IndexFiles,
    symbol_bytes: usize,
    text: OpenFile<'a>,
    array: OpenFile<'a>,
    /// A `Suffix` for each of the first steps, where the two that can follow step `i` are `2i` and `2i + 1`.
    kept: Buffer,
    /// The entries of some rows.
    block: Buffer,
    held: Range<u64>,
}

struct OpenFile<'a> {
    file: &'a DividedFile,
    /// Unless it is in parts, which may be too many to keep open.
    reader: Option<RangeReader<'a>>,
    traffic: &'a Traffic,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Suffix {
    /// Zero until it is known.
    position_plus_one: u64,
    /// In sorting form, with zeros after the text's end.
    head: [u8; HEAD_BYTES],
}

/// The rows that a search has not yet ruled out.
struct Step {
    number: u64,
    rows: Range<u64>,
    /// Those of the suffixes on either side, which all of theirs lie between.
    heads: [[u8; HEAD_BYTES]; 2],
}

impl Step {
    fn middle(&self) -> u64 {
        self.rows.start + (self.rows.end - self.rows.start) / 2
    }

    /// The next, among the rows after the middle one or before it. `head` is that one's.
    fn half(&self, is_later: bool, head: [u8; HEAD_BYTES]) -> Self {
        let Self { number, rows, heads: [low, high] } = self;
        let number = 2 * number + u64::from(is_later);
        match is_later {
            true => Self { number, rows: self.middle() + 1..rows.end, heads: [head, *high] },
            false => Self { number, rows: rows.start..self.middle(), heads: [*low, head] },
        }
    }
}

impl<'a> DiskIndex<'a> {
    /// Fails unless this rank sees all parts of the array and the text.
    pub fn open(files: &'a IndexFiles) -> Result<Self> {
        let whole = |file: &DividedFile| {
            let seen = DividedFile::open(&Comm::solo(), &file.path, files.description.parts, 1)?;
            if seen.len == file.len {
                return Ok(seen);
            }
            let message = format!(
                "the parts of {} lie on several nodes, and a search needs all; copy them to a folder that all ranks see",
                file.path.display()
            );
            Err(Error::new(ErrorKind::Input, message))
        };
        Ok(Self { files, text: whole(&files.text)?, array: whole(&files.array.file)? })
    }

    pub fn search(&'a self, budget: &Budget, traffic: &'a Traffic) -> Result<DiskSearch<'a>> {
        const SUFFIX_WORDS: usize = size_of::<Suffix>() / 8;
        let description = &self.files.description;
        let most = MOST_KEPT.min(description.n as usize + 1);
        let count = (budget.total() / KEPT_DIVISOR / SUFFIX_WORDS).min(most);
        let mut kept = budget.reserve("the first steps of a search", count * SUFFIX_WORDS)?;
        kept.fill(0);
        Ok(DiskSearch {
            files: self.files,
            symbol_bytes: description.symbol_bytes(),
            text: OpenFile::new(&self.text, traffic)?,
            array: OpenFile::new(&self.array, traffic)?,
            kept,
            block: budget.reserve("rows", BLOCK_ROWS as usize)?,
            held: 0..0,
        })
    }
}

impl<'a> OpenFile<'a> {
    fn new(file: &'a DividedFile, traffic: &'a Traffic) -> Result<Self> {
        let reader = if let [only] = &file.ranges[..] { Some(only.open(traffic)?) } else { None };
        Ok(Self { file, reader, traffic })
    }

    fn read(&self, offset: u64, bytes: &mut [u8]) -> Result<()> {
        match &self.reader {
            Some(reader) => reader.read(offset, bytes),
            None => self.file.read(self.traffic, offset, bytes),
        }
    }
}

impl DiskSearch<'_> {
    /// Gives symbols the form in which their bytes compare as the array sorts them.
    pub fn to_sorting_form(&self, symbols: &mut [u8]) {
        if self.symbol_bytes > 1 && !self.files.description.encoding().bytewise {
            symbols.chunks_exact_mut(self.symbol_bytes).for_each(<[u8]>::reverse);
        }
    }

    /// Reads the symbols from a position on, in sorting form: as many as the buffer and the text have.
    pub fn read<'b>(&self, position: u64, buffer: &'b mut [u8]) -> Result<&'b [u8]> {
        let offset = position * self.symbol_bytes as u64;
        let len = (self.text.file.len - offset).min(buffer.len() as u64);
        let bytes = &mut buffer[..len as usize];
        self.text.read(offset, bytes)?;
        self.to_sorting_form(bytes);
        Ok(bytes)
    }

    /// The rows whose suffixes begin with a pattern in sorting form.
    pub fn rows(&mut self, pattern: &[u8]) -> Result<Range<u64>> {
        let heads = [[u8::MIN; HEAD_BYTES], [u8::MAX; HEAD_BYTES]];
        let mut step = Step { number: 1, rows: 0..self.files.description.n, heads };
        while !step.rows.is_empty() {
            let (order, head) = self.compare_middle(&step, pattern)?;
            if order.is_eq() {
                let start = self.bisect(step.half(false, head), pattern, Ordering::is_lt)?;
                return Ok(start..self.bisect(step.half(true, head), pattern, Ordering::is_le)?);
            }
            step = step.half(order.is_lt(), head);
        }
        self.check_edge(&step).map(|()| step.rows)
    }

    /// The first of a step's rows that `is_before` denies, given how its suffix compares with the pattern.
    fn bisect(
        &mut self,
        mut step: Step,
        pattern: &[u8],
        is_before: fn(Ordering) -> bool,
    ) -> Result<u64> {
        while !step.rows.is_empty() {
            let (order, head) = self.compare_middle(&step, pattern)?;
            step = step.half(is_before(order), head);
        }
        self.check_edge(&step).map(|()| step.rows.start)
    }

    /// For a search's last step. A damaged row that has led it astray lies beside the result, since all
    /// later steps have turned towards it. It is out of order with the row on its other side.
    fn check_edge(&mut self, step: &Step) -> Result<()> {
        if step.number.trailing_ones().max(step.number.trailing_zeros()) < SUSPECT_TURNS {
            return Ok(());
        }
        let edge = step.rows.start;
        let rows = edge.saturating_sub(2)..self.files.description.n.min(edge + 2);
        let mut before = None;
        for row in rows.clone() {
            let position = self.position(row, rows.clone())?;
            let mut head = [0; HEAD_BYTES];
            self.read(position, &mut head)?;
            let is_amiss = |(other, other_head)| other == position || other_head > head;
            if before.replace((position, head)).is_some_and(is_amiss) {
                return Err(self.damage(row));
            }
        }
        Ok(())
    }

    /// How the suffix in the middle of a step compares with a pattern, and its head. It fails if that is
    /// out of order with those of the earlier steps.
    fn compare_middle(
        &mut self,
        step: &Step,
        pattern: &[u8],
    ) -> Result<(Ordering, [u8; HEAD_BYTES])> {
        let mut buffer = [0; COMPARED_BYTES];
        let slot = step.number as usize;
        let kept = self.kept.cast::<Suffix>().get(slot).filter(|kept| kept.position_plus_one > 0);
        let (position, read) = match kept {
            Some(&Suffix { position_plus_one, head }) => {
                buffer[..HEAD_BYTES].copy_from_slice(&head);
                (position_plus_one - 1, HEAD_BYTES)
            }
            None => {
                let position = self.position(step.middle(), step.rows.clone())?;
                let wanted = pattern.len().clamp(HEAD_BYTES, COMPARED_BYTES);
                self.read(position, &mut buffer[..wanted])?;
                (position, wanted)
            }
        };
        let head = *buffer.first_chunk().expect("the buffer is longer than a head");
        if head < step.heads[0] || head > step.heads[1] {
            return Err(self.damage(step.middle()));
        }
        if let Some(kept) = self.kept.cast_mut().get_mut(slot) {
            *kept = Suffix { position_plus_one: position + 1, head };
        }

        let left = self.text.file.len - position * self.symbol_bytes as u64;
        let mut at = read.min(pattern.len());
        let mut order = buffer[..left.min(at as u64) as usize].cmp(&pattern[..at]);
        while order.is_eq() && at < pattern.len() {
            let part = &pattern[at..pattern.len().min(at + COMPARED_BYTES)];
            let position = position + (at / self.symbol_bytes) as u64;
            order = self.read(position, &mut buffer[..part.len()])?.cmp(part);
            at += part.len();
        }
        Ok((order, head))
    }

    /// The entry in a row, where others `among` some rows may be wanted next.
    pub fn position(&mut self, row: u64, among: Range<u64>) -> Result<u64> {
        let NumberFile { header, width, .. } = self.files.array;
        if !self.held.contains(&row) {
            let start = if among.end - among.start <= BLOCK_ROWS { among.start } else { row };
            let rows = start..among.end.min(start + BLOCK_ROWS);
            let bytes = &mut self.block.cast_mut()[..(rows.end - start) as usize * width];
            self.held = 0..0;
            self.array.read(header + start * width as u64, bytes)?;
            self.held = rows;
        }
        let entry = &self.block.cast()[(row - self.held.start) as usize * width..][..width];
        let description = &self.files.description;
        let position = position_in(entry, description.scale().ilog2());
        if position < description.n { Ok(position) } else { Err(self.damage(row)) }
    }

    pub fn damage(&self, row: u64) -> Error {
        self.files.damage(row)
    }
}
