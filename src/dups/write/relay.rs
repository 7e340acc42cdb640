//! Between a parser and a [`Cutter`]. Where that needs a document's whole text to know its ranges, the
//! record is held back until it has ended.

use std::{cell::RefCell, path::Path};

use sufflux_corpus::{Input, Part, Sink, too_little_memory};
use sufflux_em::{Error, Result};

use super::{
    cuts::Cuts,
    records::{Cutter, Put},
};
use crate::ingest::pieces::Work;

/// Its lists grow by copying, and its ranges come on top.
const HELD_COPIES: u64 = 2;

/// What a parser has done. The numbers count bytes.
#[derive(Clone, Copy)]
enum Event {
    Begin(Part),
    Text(usize),
    Consume(usize),
}

#[derive(Default)]
struct HeldRecord {
    events: Vec<Event>,
    text: Vec<u8>,
    consumed: Vec<u8>,
    is_in_text: bool,
}

struct Relay<'a, 'f, 'c> {
    cutter: Cutter<'a, 'f, 'c>,
    input: &'a Path,
    held: Option<HeldRecord>,
    /// The bytes that it may take.
    memory: u64,
    /// From consuming, which cannot return one.
    failure: Option<Error>,
}

/// Writes the job's part of an input that has records, and says whether that went to its end. A
/// decompressor takes up to `window_bytes` of the job's memory.
pub fn cut_records(
    work: &mut Work,
    input: &Input,
    cuts: &mut Cuts,
    out: Put,
    window_bytes: u64,
) -> Result<bool> {
    let relay = RefCell::new(Relay {
        cutter: Cutter::new(cuts, out, input.kind.format, work.place()),
        input: &input.path,
        held: None,
        memory: work.decoding.memory.saturating_sub(window_bytes),
        failure: None,
    });
    let on_consumed = &|bytes: &[u8]| {
        let relay = &mut *relay.borrow_mut();
        if relay.failure.is_none() {
            relay.failure = relay.consume(bytes).err();
        }
    };
    let has_ended = work.parse(input, &mut RelaySink(&relay), Some(on_consumed))?;
    relay.into_inner().failure.map_or(Ok(has_ended), Err)
}

impl Relay<'_, '_, '_> {
    #[inline]
    fn consume(&mut self, bytes: &[u8]) -> Result<()> {
        let Some(held) = &mut self.held else { return self.cutter.consume(bytes) };
        // A cutter tells the end of a line by a newline that comes alone.
        let is_apart = bytes == b"\n" || held.consumed.ends_with(b"\n");
        match held.events.last_mut() {
            Some(Event::Consume(len)) if !is_apart => *len += bytes.len(),
            _ => held.events.push(Event::Consume(bytes.len())),
        }
        held.consumed.extend(bytes);
        let bytes = size_of_val(&held.events[..]) + held.text.len() + held.consumed.len();
        let needed = HELD_COPIES * bytes as u64;
        if needed <= self.memory {
            return Ok(());
        }
        // Nothing tells how long it is.
        let purpose = "a document whose tokens are to be found in its text, or more";
        Err(too_little_memory(self.input, purpose, 2 * needed, self.memory))
    }

    fn end_document(&mut self) -> Result<()> {
        self.failure.take().map_or(Ok(()), Err)?;
        if let Some(HeldRecord { events, text, consumed, .. }) = self.held.take() {
            self.cutter.cuts.align(&text, self.input)?;
            let (mut text, mut consumed) = (&text[..], &consumed[..]);
            for event in events {
                match event {
                    Event::Begin(part) => self.cutter.begin(part),
                    Event::Text(len) => self.cutter.text(take(&mut text, len)),
                    Event::Consume(len) => self.cutter.consume(take(&mut consumed, len)),
                }?;
            }
        }
        self.cutter.end_document()
    }
}

fn take<'a>(bytes: &mut &'a [u8], len: usize) -> &'a [u8] {
    bytes.split_off(..len).expect("events count the bytes that came with them")
}

struct RelaySink<'r, 'a, 'f, 'c>(&'r RefCell<Relay<'a, 'f, 'c>>);

impl Sink for RelaySink<'_, '_, '_, '_> {
    fn begin(&mut self, part: Part) -> Result<()> {
        let relay = &mut *self.0.borrow_mut();
        relay.failure.take().map_or(Ok(()), Err)?;
        if let Some(held) = &mut relay.held {
            held.is_in_text = part.is_text();
            held.events.push(Event::Begin(part));
            return Ok(());
        }
        relay.cutter.begin(part)?;
        if relay.cutter.cuts.needs_text() {
            relay.held = Some(HeldRecord::default());
        }
        Ok(())
    }

    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        let relay = &mut *self.0.borrow_mut();
        let Some(held) = &mut relay.held else { return relay.cutter.text(bytes) };
        if held.is_in_text {
            held.events.push(Event::Text(bytes.len()));
            held.text.extend(bytes);
        }
        relay.failure.take().map_or(Ok(()), Err)
    }

    fn document(&mut self, _: &[u8]) -> Result<()> {
        self.0.borrow_mut().end_document()
    }

    fn numbered_document(&mut self, _: &Path, _: u64) -> Result<()> {
        self.0.borrow_mut().end_document()
    }
}
