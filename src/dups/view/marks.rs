//! Reading the marks of a view.

use std::ops::Range;

use sufflux_em::Result;

use super::reader::Reader;

pub struct MarkReader<'a> {
    pub(super) words: Reader<'a>,
    /// The byte of the bitmap that has the text's first marks.
    pub(super) origin: u64,
}

impl MarkReader<'_> {
    /// The first position of `within` whose mark equals `marked`, or else the end of `within`.
    #[inline]
    pub fn find(&mut self, marked: bool, within: Range<u64>) -> Result<u64> {
        let unwanted = if marked { 0 } else { u64::MAX };
        let mut at = within.start;
        while at < within.end {
            let words = self.words.at(self.origin + at / 64 * 8, 8)?.as_chunks().0;
            let wanted_words = (within.end.div_ceil(64) - at / 64).min(words.len() as u64);
            for &word in &words[..wanted_words as usize] {
                let hits = (u64::from_le_bytes(word) ^ unwanted) >> (at % 64);
                if hits != 0 {
                    return Ok(within.end.min(at + u64::from(hits.trailing_zeros())));
                }
                at = (at / 64 + 1) * 64;
            }
        }
        Ok(within.end)
    }

    /// The first run of marked positions in `within`.
    #[inline]
    pub fn next_run(&mut self, within: Range<u64>) -> Result<Option<Range<u64>>> {
        let start = self.find(true, within.clone())?;
        if start == within.end {
            return Ok(None);
        }
        Ok(Some(start..self.find(false, start..within.end)?))
    }

    /// The number of marked positions in `within`.
    pub fn count(&mut self, mut within: Range<u64>) -> Result<u64> {
        let mut count = 0;
        while let Some(run) = self.next_run(within.clone())? {
            count += run.end - run.start;
            within.start = run.end;
        }
        Ok(count)
    }
}
