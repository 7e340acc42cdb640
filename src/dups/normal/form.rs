//! The normal form of a text, piece by piece.
//!
//! A **unit** is a character with the characters that may combine with it. Each unit is put into Unicode's NFKC
//! with its case folded, and loses its punctuation and its invisible characters. White space between two units that
//! are left becomes one space. A byte that is not UTF-8 stays as it is.

use std::{iter::once, ops::Range};

use bytemuck::{Pod, Zeroable};
use caseless::Caseless;
use sufflux_em::{Budget, Buffer, Result};
use unicode_normalization::{
    IsNormalized, UnicodeNormalization, char::canonical_combining_class, is_nfc_quick,
};
use unicode_properties::{GeneralCategory, GeneralCategoryGroup, UnicodeGeneralCategory};

use crate::dups::view::{LONGEST_CHARACTER, Reader};

/// The most characters in a unit. Unicode's stream-safe format allows as many.
const LONGEST_UNIT: usize = 31;
/// The cache of characters takes a worker's share divided by this, and at most `MOST_CACHED` entries.
const CACHE_DIVISOR: usize = 32;
const MOST_CACHED: usize = 1 << 15;

/// What some bytes of the original become.
#[derive(Clone, Copy)]
pub enum Piece<'a> {
    /// ASCII letters, digits or controls. Each is one symbol, which is yet to be put in lower case.
    Ascii(&'a [u8]),
    /// The symbols of one unit, or the space that stands for all white space between two units.
    Whole(&'a [u8]),
}

fn is_dropped(character: char) -> bool {
    character.is_ascii_punctuation()
        || !character.is_ascii()
            && (character.general_category_group() == GeneralCategoryGroup::Punctuation
                || character.general_category() == GeneralCategory::Format)
}

/// Whether `character` cannot combine with the characters before it.
fn begins_unit(character: char) -> bool {
    let first = once(character).nfkd().next().unwrap_or(character);
    canonical_combining_class(first) == 0 && is_nfc_quick(once(first)) != IsNormalized::Maybe
}

/// Sets `normal` to the normal form of `unit`. Any white space in it becomes a space.
fn normalize(unit: &str, normal: &mut String) {
    let folded = unit.nfd().default_case_fold().nfkd().default_case_fold().nfkc();
    let spaced = |character: char| if character.is_whitespace() { ' ' } else { character };
    normal.clear();
    normal.extend(folded.filter(|&character| !is_dropped(character)).map(spaced));
}

/// Whether the text on either side of a cut between these characters has the form that it has in the whole text, with
/// nothing left out at the cut.
pub fn is_independent(before: char, after: char) -> bool {
    [before, after].into_iter().all(|character| {
        let is_plain = || begins_unit(character) && once(character).nfkc().eq(once(character));
        character.is_ascii_alphanumeric()
            || !character.is_ascii() && character.is_alphanumeric() && is_plain()
    })
}

/// What is known of a character that is not ASCII.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Cached {
    character: u32,
    begins_unit: u8,
    /// The bytes of its normal form as a unit of its own. If they exceed `normal`, the form is not cached.
    len: u8,
    normal: [u8; 10],
}

pub struct Normalizer {
    cache: Buffer,
    unit: String,
    normal: String,
}

/// Holds white space back until a unit follows that is left.
struct Spacer<F> {
    take: F,
    has_begun: bool,
    /// From the first white space after the last piece, to the end of the last white space.
    space: Option<Range<u64>>,
}

impl<F: FnMut(Range<u64>, Piece) -> Result<()>> Spacer<F> {
    #[inline(always)]
    fn add_space(&mut self, source: Range<u64>) {
        self.space =
            Some(self.space.as_ref().map_or(source.start, |space| space.start)..source.end);
    }

    #[inline(always)]
    fn add(&mut self, source: Range<u64>, piece: Piece) -> Result<()> {
        if let Some(space) = self.space.take().filter(|_| self.has_begun) {
            (self.take)(space, Piece::Whole(b" "))?;
        }
        self.has_begun = true;
        (self.take)(source, piece)
    }
}

impl Normalizer {
    pub fn open(budget: &Budget) -> Result<Self> {
        let entries =
            (8 * budget.total() / CACHE_DIVISOR / size_of::<Cached>()).clamp(1, MOST_CACHED);
        let mut cache =
            budget.reserve("normal forms", (size_of::<Cached>() << entries.ilog2()) / 8)?;
        cache.fill(0);
        Ok(Self { cache, unit: String::new(), normal: String::new() })
    }

    /// Calls `take` with each piece of the normal form of `span`, and with the positions that the piece came from.
    #[inline(always)]
    pub fn each_piece(
        &mut self,
        text: &mut Reader,
        span: Range<u64>,
        take: impl FnMut(Range<u64>, Piece) -> Result<()>,
    ) -> Result<()> {
        let spacer = &mut Spacer { take, has_begun: false, space: None };
        let mut at = span.start;
        while at < span.end {
            let bytes = text.at(at, 1)?;
            let bytes = &bytes[..bytes.len().min((span.end - at) as usize)];
            let mut len = ascii_len(bytes);
            // The last ASCII character may begin a longer unit.
            if at + (len as u64) < span.end {
                len = len.saturating_sub(1);
            }
            add_ascii(&bytes[..len], at, spacer)?;
            at += len as u64;
            if at < span.end {
                at = self.add_unit(text, at..span.end, spacer)?;
            }
        }
        Ok(())
    }

    /// Adds the first unit of `rest`, and returns its end.
    fn add_unit(
        &mut self,
        text: &mut Reader,
        rest: Range<u64>,
        spacer: &mut Spacer<impl FnMut(Range<u64>, Piece) -> Result<()>>,
    ) -> Result<u64> {
        let len = (rest.end - rest.start).min(LONGEST_UNIT as u64 * LONGEST_CHARACTER) as usize;
        let bytes = &text.at(rest.start, len)?[..len];
        let Some(first) = first_character(bytes) else {
            spacer.add(rest.start..rest.start + 1, Piece::Whole(&bytes[..1]))?;
            return Ok(rest.start + 1);
        };
        self.unit.clear();
        self.unit.push(first);
        for _ in 1..LONGEST_UNIT {
            match first_character(&bytes[self.unit.len()..]) {
                Some(next) if !next.is_ascii() && self.look_up(next).begins_unit == 0 => {
                    self.unit.push(next)
                }
                _ => break,
            }
        }
        let source = rest.start..rest.start + self.unit.len() as u64;
        if self.unit.len() == 1 {
            return add_ascii(&bytes[..1], rest.start, spacer).map(|()| source.end);
        }
        let cached = (self.unit.len() == first.len_utf8()).then(|| self.look_up(first));
        let normal = cached.as_ref().and_then(|cached| cached.normal.get(..cached.len.into()));
        let normal = normal.unwrap_or_else(|| {
            normalize(&self.unit, &mut self.normal);
            self.normal.as_bytes()
        });
        match normal {
            [] => {}
            b" " => spacer.add_space(source.clone()),
            _ => spacer.add(source.clone(), Piece::Whole(normal))?,
        }
        Ok(source.end)
    }

    #[inline]
    fn look_up(&mut self, character: char) -> Cached {
        let cache: &mut [Cached] = self.cache.cast_mut();
        let entry = &mut cache[character as usize & (cache.len() - 1)];
        if entry.character != u32::from(character) {
            normalize(
                character.encode_utf8(&mut [0; LONGEST_CHARACTER as usize]),
                &mut self.normal,
            );
            entry.character = character.into();
            entry.begins_unit = begins_unit(character).into();
            entry.len = self.normal.len().min(u8::MAX.into()) as u8;
            entry.normal.iter_mut().zip(self.normal.bytes()).for_each(|(to, byte)| *to = byte);
        }
        *entry
    }
}

fn first_character(bytes: &[u8]) -> Option<char> {
    let bytes = &bytes[..bytes.len().min(LONGEST_CHARACTER as usize)];
    bytes.utf8_chunks().next()?.valid().chars().next()
}

/// The number of ASCII bytes that `bytes` begin with.
#[inline]
fn ascii_len(bytes: &[u8]) -> usize {
    const AT_ONCE: usize = 16;
    let whole = AT_ONCE
        * bytes.as_chunks::<AT_ONCE>().0.iter().take_while(|chunk| chunk.is_ascii()).count();
    whole + bytes[whole..].iter().take_while(|byte| byte.is_ascii()).count()
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum AsciiClass {
    Kept,
    Space,
    Dropped,
}

static ASCII_CLASSES: [AsciiClass; 256] = {
    let mut classes = [AsciiClass::Kept; 256];
    let mut byte = 0u8;
    while byte.is_ascii() {
        if byte.is_ascii_punctuation() {
            classes[byte as usize] = AsciiClass::Dropped;
        } else if (byte as char).is_whitespace() {
            classes[byte as usize] = AsciiClass::Space;
        }
        byte += 1;
    }
    classes
};

/// Adds `bytes`, which are units of one ASCII character each, and begin at `position`.
#[inline(always)]
fn add_ascii(
    bytes: &[u8],
    mut position: u64,
    spacer: &mut Spacer<impl FnMut(Range<u64>, Piece) -> Result<()>>,
) -> Result<()> {
    let class = |byte: &u8| ASCII_CLASSES[usize::from(*byte)];
    for run in bytes.chunk_by(|a, b| class(a) == class(b)) {
        let source = position..position + run.len() as u64;
        position = source.end;
        match class(&run[0]) {
            AsciiClass::Kept => spacer.add(source, Piece::Ascii(run))?,
            AsciiClass::Space => spacer.add_space(source),
            AsciiClass::Dropped => {}
        }
    }
    Ok(())
}
