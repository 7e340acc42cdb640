//! FASTA and FASTQ. A record's name is the first word of its header.

use sufflux_em::Result;

use super::{LONGEST_NAME, Part, Sink, scanner::Scanner};

pub fn fasta(scanner: &mut Scanner, keep_case: bool, sink: &mut dyn Sink) -> Result<()> {
    while let Some(name) = header(scanner, b'>', "FASTA", sink)? {
        while scanner.peek()?.is_some_and(|byte| byte != b'>') {
            sequence_line(scanner, keep_case, sink)?;
        }
        sink.begin(Part::Rest)?;
        sink.text(b"\n")?;
        sink.document(&name)?;
    }
    Ok(())
}

pub fn fastq(scanner: &mut Scanner, keep_case: bool, sink: &mut dyn Sink) -> Result<()> {
    while let Some(name) = header(scanner, b'@', "FASTQ", sink)? {
        let (mut bases, mut qualities) = (0, 0);
        while scanner.peek()? != Some(b'+') {
            if scanner.peek()?.is_none_or(|byte| byte == b'@') {
                return Err(scanner.error("the record ends before its + line"));
            }
            bases += sequence_line(scanner, keep_case, sink)?;
        }
        sink.begin(Part::Rest)?;
        scanner.line(|_| Ok(None))?;
        sink.begin(Part::Qualities)?;
        // A line of qualities may begin with any letter, so only their count tells where they end.
        while qualities < bases {
            if scanner.peek()?.is_none() {
                return Err(
                    scanner.error(format!("the file ends after {qualities} of {bases} qualities"))
                );
            }
            scanner.line(|bytes| {
                qualities += bytes.iter().filter(|byte| !byte.is_ascii_whitespace()).count();
                Ok((qualities > bases)
                    .then(|| format!("the qualities do not match the {bases} bases")))
            })?;
        }
        sink.begin(Part::Rest)?;
        sink.text(b"\n")?;
        sink.document(&name)?;
    }
    Ok(())
}

/// The next record's name, unless the file ends.
fn header(
    scanner: &mut Scanner,
    mark: u8,
    format: &str,
    sink: &mut dyn Sink,
) -> Result<Option<Vec<u8>>> {
    scanner.skip_all(|byte| byte.is_ascii_whitespace())?;
    if scanner.peek()?.is_none() {
        return Ok(None);
    }
    sink.begin(Part::Record)?;
    if scanner.take(|byte| byte == mark)?.is_none() {
        return Err(scanner.error(format!("a {format} record must begin with {}", mark as char)));
    }
    scanner.skip_all(|byte| byte == b' ' || byte == b'\t')?;
    let (mut name, mut complete) = (Vec::new(), false);
    scanner.line(|bytes| {
        let end = bytes.iter().position(u8::is_ascii_whitespace);
        if !complete {
            name.extend(bytes[..end.unwrap_or(bytes.len())].iter().take(LONGEST_NAME + 1));
        }
        complete |= end.is_some();
        Ok(match name.len() > LONGEST_NAME {
            true => Some(format!("a name is longer than the limit of {LONGEST_NAME} bytes")),
            false => {
                bytes.contains(&b'\r').then(|| "a line ends in CR alone; convert that to LF".into())
            }
        })
    })?;
    sink.begin(Part::Text).map(|()| Some(name))
}

/// Passes on a line's letters, and returns how many there are.
fn sequence_line(scanner: &mut Scanner, keep_case: bool, sink: &mut dyn Sink) -> Result<usize> {
    let is_letter = |byte: &u8| byte.is_ascii_graphic() & (*byte != b'>') & (*byte != b';');
    let (mut count, mut letters) = (0, [0; 256]);
    scanner.line(|bytes| {
        for part in bytes.chunks(letters.len()) {
            let mut len = part.len();
            letters[..len].copy_from_slice(part);
            if !part.iter().fold(true, |all, byte| all & is_letter(byte)) {
                if let Some(byte) =
                    part.iter().find(|&byte| !is_letter(byte) && !b" \t".contains(byte))
                {
                    return Ok(Some(format!("a sequence cannot hold '{}'", byte.escape_ascii())));
                }
                len = letters
                    .iter_mut()
                    .zip(part.iter().filter(|byte| is_letter(byte)))
                    .map(|(to, byte)| *to = *byte)
                    .count();
            }
            if !keep_case {
                letters[..len].make_ascii_uppercase();
            }
            sink.text(&letters[..len])?;
            count += len;
        }
        Ok(None)
    })?;
    Ok(count)
}
