//! FASTA and FASTQ. A record's name is the first word of its header.

use sufflux_em::Result;

use super::{
    letters::{self, PositionNumbers, is_blank},
    records::{Name, Syntax},
    scanner::{LONE_RETURN, Problem, Scanner},
    sink::{LONGEST_NAME, Part},
};
use crate::reading::Reading;

/// How far to look for the `+` line that tells a header from qualities. A longer line passes as bases.
const RECORD_LOOKAHEAD_BYTES: usize = 1 << 14;

pub struct Fasta<'a> {
    pub reading: &'a Reading,
}

impl Fasta<'_> {
    fn is_at_comment(&self, scanner: &mut Scanner) -> Result<bool> {
        Ok(matches!(scanner.peek()?, Some(b';' | b'#')))
    }
}

impl Syntax for Fasta<'_> {
    fn skip_to_record(&mut self, scanner: &mut Scanner) -> Result<()> {
        scanner.skip_while(|byte| byte.is_ascii_whitespace())?;
        while self.is_at_comment(scanner)? {
            skip_comment(scanner)?;
            scanner.skip_while(|byte| byte.is_ascii_whitespace())?;
        }
        Ok(())
    }

    fn record(&mut self, scanner: &mut Scanner, name: &mut Name) -> Result<()> {
        name.set(&read_header(scanner, b'>', "FASTA")?);
        scanner.sink.begin(Part::Text)?;
        while scanner.peek()?.is_some_and(|byte| byte != b'>') {
            scanner.skip_while(is_blank)?;
            if self.is_at_comment(scanner)? {
                scanner.sink.begin(Part::Comment)?;
                skip_comment(scanner)?;
                scanner.sink.begin(Part::Text)?;
            } else {
                letters::read_line(scanner, self.reading, PositionNumbers::Allowed)?;
            }
        }
        scanner.sink.begin(Part::Rest)
    }

    fn is_at_record(&mut self, scanner: &mut Scanner) -> Result<bool> {
        Ok(scanner.peek()? == Some(b'>'))
    }
}

pub struct Fastq<'a> {
    pub reading: &'a Reading,
}

impl Syntax for Fastq<'_> {
    fn skip_to_record(&mut self, scanner: &mut Scanner) -> Result<()> {
        scanner.skip_while(|byte| byte.is_ascii_whitespace())
    }

    fn record(&mut self, scanner: &mut Scanner, name: &mut Name) -> Result<()> {
        name.set(&read_header(scanner, b'@', "FASTQ")?);
        scanner.sink.begin(Part::Text)?;
        let first_line = scanner.line_number();
        let mut bases = 0;
        while scanner.peek()? != Some(b'+') {
            if scanner.peek()?.is_none_or(|byte| byte == b'@') {
                return Err(scanner.error("the record ends before its + line"));
            }
            bases += letters::read_line(scanner, self.reading, PositionNumbers::Refused)?;
        }
        let is_wrapped = scanner.line_number() > first_line + 1;
        scanner.sink.begin(Part::Rest)?;
        scanner.skip_line()?;

        scanner.sink.begin(Part::Qualities)?;
        let mismatch = || format!("the qualities do not match the {bases} bases");
        let mut qualities = 0;
        // A line of qualities may begin with any letter, so only their count tells where they end.
        while qualities < bases {
            if scanner.peek()?.is_none() {
                let cause = format!("the file ends after {qualities} of {bases} qualities");
                return Err(scanner.error(cause));
            }
            // Too few qualities must not cost the next record too.
            if self.reading.skip_bad && !is_wrapped && self.is_at_record(scanner)? {
                return Err(scanner.error(mismatch()));
            }
            scanner.read_line(|bytes, _| {
                qualities += bytes.iter().filter(|byte| !byte.is_ascii_whitespace()).count();
                Ok((qualities > bases).then(mismatch))
            })?;
        }
        scanner.sink.begin(Part::Rest)
    }

    /// Qualities that begin with `@` are followed by a header, and not by bases and a `+` line.
    fn is_at_record(&mut self, scanner: &mut Scanner) -> Result<bool> {
        if scanner.peek()? != Some(b'@') {
            return Ok(false);
        }
        let ahead = scanner.at_least(RECORD_LOOKAHEAD_BYTES)?;
        let head = &ahead[..ahead.len().min(RECORD_LOOKAHEAD_BYTES)];
        let mut line_starts = memchr::memchr_iter(b'\n', head).map(|end| head.get(end + 1));
        let second_line_start = line_starts.next().flatten();
        if matches!(second_line_start, None | Some(b'@')) {
            return Ok(false);
        }
        Ok(match line_starts.next().flatten() {
            Some(&third_line_start) => third_line_start == b'+',
            None => head.len() == RECORD_LOOKAHEAD_BYTES,
        })
    }
}

fn skip_comment(scanner: &mut Scanner) -> Result<()> {
    scanner.read_line(|bytes, _| Ok(find_lone_return(bytes)))
}

fn find_lone_return(bytes: &[u8]) -> Problem {
    bytes.contains(&b'\r').then(|| LONE_RETURN.into())
}

/// Returns the record's name.
fn read_header(scanner: &mut Scanner, first_byte: u8, format: &str) -> Result<Vec<u8>> {
    if scanner.take_if(|byte| byte == first_byte)?.is_none() {
        let cause = format!("a {format} record must begin with {}", first_byte as char);
        return Err(scanner.error(cause));
    }
    scanner.skip_while(is_blank)?;
    let mut name = Vec::new();
    let mut is_name_complete = false;
    scanner.read_line(|bytes, _| {
        let end = bytes.iter().position(u8::is_ascii_whitespace);
        if !is_name_complete {
            name.extend(bytes[..end.unwrap_or(bytes.len())].iter().take(LONGEST_NAME + 1));
        }
        is_name_complete |= end.is_some();
        if name.len() > LONGEST_NAME {
            return Ok(Some(format!("a name is longer than the limit of {LONGEST_NAME} bytes")));
        }
        Ok(find_lone_return(bytes))
    })?;
    Ok(name)
}
