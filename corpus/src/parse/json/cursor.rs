//! A place in the JSON of one record, and the two things that jiter does not do for us: skipping a value of
//! any depth, and reading lone surrogates.

use jiter::{Jiter, JiterResult, Peek};

/// The escape of U+FFFD. It is as long as a surrogate's escape, so replacing one moves no offset.
pub const REPLACEMENT: &[u8; 6] = br"\ufffd";

/// What a cursor allocates. It is kept from one record to the next.
#[derive(Default)]
pub struct Buffers {
    unescaped: Vec<u8>,
    open: Vec<Peek>,
}

pub struct Cursor<'a> {
    pub record: &'a [u8],
    pub jiter: Jiter<'a>,
    /// The offset in `record` at which `jiter` began.
    origin: usize,
    /// The arrays and objects that `skip` is within.
    open: Vec<Peek>,
}

impl<'a> Cursor<'a> {
    pub fn new(record: &'a [u8], origin: usize, buffers: Buffers) -> Self {
        let jiter = Jiter::with_tape(&record[origin..], buffers.unescaped).with_allow_inf_nan();
        Self { record, jiter, origin, open: buffers.open }
    }

    pub fn into_buffers(self) -> Buffers {
        Buffers { unescaped: self.jiter.into_tape(), open: self.open }
    }

    /// The offset in the record.
    pub fn offset(&self) -> usize {
        self.origin + self.jiter.current_index()
    }

    /// Has `take` consume each item of the array that the cursor is at.
    pub fn each_item(
        &mut self,
        mut take: impl FnMut(&mut Self, Peek) -> JiterResult<()>,
    ) -> JiterResult<()> {
        let mut next = self.jiter.known_array()?;
        while let Some(item) = next {
            take(self, item)?;
            next = self.jiter.array_step()?;
        }
        Ok(())
    }

    /// Checks and passes over the value that begins with `peek`. jiter alone stops at a depth of 200.
    pub fn skip(&mut self, mut peek: Peek) -> JiterResult<()> {
        self.open.clear();
        loop {
            let mut next = match peek {
                Peek::Array => self.jiter.known_array()?,
                Peek::Object => {
                    let has_member = self.jiter.next_object_bytes()?.is_some();
                    has_member.then(|| self.jiter.peek()).transpose()?
                }
                _ => self.jiter.known_skip(peek).map(|()| None)?,
            };
            self.open.extend(next.map(|_| peek));
            peek = loop {
                if let Some(member) = next {
                    break member;
                }
                let Some(&innermost) = self.open.last() else { return Ok(()) };
                next = if innermost == Peek::Array {
                    self.jiter.array_step()?
                } else {
                    let has_member = self.jiter.next_key_bytes()?.is_some();
                    has_member.then(|| self.jiter.peek()).transpose()?
                };
                if next.is_none() {
                    self.open.pop();
                }
            };
        }
    }
}

/// A copy of `json` with `REPLACEMENT` for the escape of each lone surrogate, if it has any.
pub fn without_lone_surrogates(json: &[u8]) -> Option<Vec<u8>> {
    let unit_at = |at: usize| {
        let digits = json.get(at..at + REPLACEMENT.len())?.strip_prefix(br"\u")?;
        u16::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
    };
    let mut copy = None;
    let mut at = 0;
    while let Some(distance) = json.get(at..).and_then(|rest| memchr::memchr(b'\\', rest)) {
        at += distance;
        let end = at + REPLACEMENT.len();
        at = match (unit_at(at), unit_at(end)) {
            (Some(0xD800..0xDC00), Some(0xDC00..0xE000)) => end + REPLACEMENT.len(),
            (Some(0xD800..0xE000), _) => {
                copy.get_or_insert_with(|| json.to_vec())[at..end].copy_from_slice(REPLACEMENT);
                end
            }
            // The escaped byte may be another backslash.
            _ => at + 2,
        };
    }
    copy
}
