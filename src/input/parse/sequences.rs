//! FASTA and FASTQ. A record's name is the first word of its header.

use sufflux_em::Result;

use super::{
    LONGEST_NAME, Part, Sink, letters,
    records::Syntax,
    scanner::{LONE_RETURN, Objection, Scanner},
};
use crate::input::{Reading, Rules};

/// How far to look for the `+` line that tells a header from qualities.
const RECORD_HEAD: usize = 1 << 14;

pub struct Fasta<'a>(pub &'a Reading);

impl Fasta<'_> {
    fn is_at_comment(&self, scanner: &mut Scanner) -> Result<bool> {
        Ok(matches!(scanner.peek()?, Some(b';' | b'#')) && self.0.rules > Rules::V1)
    }
}

impl Syntax for Fasta<'_> {
    fn skip_filler(&self, scanner: &mut Scanner) -> Result<()> {
        scanner.skip_all(|byte| byte.is_ascii_whitespace())?;
        while self.is_at_comment(scanner)? {
            scanner.line(|bytes| Ok(lone_return(bytes)))?;
            scanner.skip_all(|byte| byte.is_ascii_whitespace())?;
        }
        Ok(())
    }

    fn record(
        &self,
        scanner: &mut Scanner,
        sink: &mut dyn Sink,
        name: &mut Option<Vec<u8>>,
    ) -> Result<()> {
        *name = Some(header(scanner, b'>', "FASTA")?);
        sink.begin(Part::Text)?;
        while scanner.peek()?.is_some_and(|byte| byte != b'>') {
            scanner.skip_all(|byte| byte == b' ' || byte == b'\t')?;
            if self.is_at_comment(scanner)? {
                sink.begin(Part::Comment)?;
                scanner.line(|bytes| Ok(lone_return(bytes)))?;
                sink.begin(Part::Text)?;
            } else {
                letters::line(scanner, self.0, true, sink)?;
            }
        }
        sink.begin(Part::Rest)
    }

    fn is_at_record(&self, scanner: &mut Scanner) -> Result<bool> {
        Ok(scanner.peek()? == Some(b'>'))
    }
}

pub struct Fastq<'a>(pub &'a Reading);

impl Syntax for Fastq<'_> {
    fn skip_filler(&self, scanner: &mut Scanner) -> Result<()> {
        scanner.skip_all(|byte| byte.is_ascii_whitespace())
    }

    fn record(
        &self,
        scanner: &mut Scanner,
        sink: &mut dyn Sink,
        name: &mut Option<Vec<u8>>,
    ) -> Result<()> {
        *name = Some(header(scanner, b'@', "FASTQ")?);
        sink.begin(Part::Text)?;
        let first_line = scanner.line_number();
        let mut bases = 0;
        while scanner.peek()? != Some(b'+') {
            if scanner.peek()?.is_none_or(|byte| byte == b'@') {
                return Err(scanner.error("the record ends before its + line"));
            }
            bases += letters::line(scanner, self.0, false, sink)?;
        }
        let is_wrapped = scanner.line_number() > first_line + 1;
        sink.begin(Part::Rest)?;
        scanner.line(|_| Ok(None))?;

        sink.begin(Part::Qualities)?;
        let mismatch = || format!("the qualities do not match the {bases} bases");
        let mut qualities = 0;
        // A line of qualities may begin with any letter, so only their count tells where they end.
        while qualities < bases {
            if scanner.peek()?.is_none() {
                let cause = format!("the file ends after {qualities} of {bases} qualities");
                return Err(scanner.error(cause));
            }
            // Too few of them must not cost the next record too.
            if self.0.skip_bad && !is_wrapped && self.is_at_record(scanner)? {
                return Err(scanner.error(mismatch()));
            }
            scanner.line(|bytes| {
                qualities += bytes.iter().filter(|byte| !byte.is_ascii_whitespace()).count();
                Ok((qualities > bases).then(mismatch))
            })?;
        }
        sink.begin(Part::Rest)
    }

    /// Qualities that begin with `@` are followed by a header, and not by bases and a `+` line.
    fn is_at_record(&self, scanner: &mut Scanner) -> Result<bool> {
        if scanner.peek()? != Some(b'@') {
            return Ok(false);
        }
        let ahead = scanner.at_least(RECORD_HEAD)?;
        let head = &ahead[..ahead.len().min(RECORD_HEAD)];
        let mut firsts = memchr::memchr_iter(b'\n', head).map(|end| head.get(end + 1));
        Ok(match [firsts.next().flatten(), firsts.next().flatten()] {
            [None | Some(b'@'), _] => false,
            [_, None] => head.len() == RECORD_HEAD,
            [_, Some(third)] => *third == b'+',
        })
    }
}

fn lone_return(bytes: &[u8]) -> Objection {
    bytes.contains(&b'\r').then(|| LONE_RETURN.into())
}

/// Returns the record's name.
fn header(scanner: &mut Scanner, mark: u8, format: &str) -> Result<Vec<u8>> {
    if scanner.take(|byte| byte == mark)?.is_none() {
        return Err(scanner.error(format!("a {format} record must begin with {}", mark as char)));
    }
    scanner.skip_all(|byte| byte == b' ' || byte == b'\t')?;
    let mut name = Vec::new();
    let mut complete = false;
    scanner.line(|bytes| {
        let end = bytes.iter().position(u8::is_ascii_whitespace);
        if !complete {
            name.extend(bytes[..end.unwrap_or(bytes.len())].iter().take(LONGEST_NAME + 1));
        }
        complete |= end.is_some();
        Ok(match name.len() > LONGEST_NAME {
            true => Some(format!("a name is longer than the limit of {LONGEST_NAME} bytes")),
            false => lone_return(bytes),
        })
    })?;
    Ok(name)
}
