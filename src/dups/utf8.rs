//! Deciding whether ranges shrink to whole UTF-8 characters. They do in a collection of bytes. In a
//! raw text they do if it is UTF-8 throughout, which takes a pass to find out.

use std::ops::Range;

use sufflux_em::{RankContext, Result, Worker};
use sufflux_index::utf8::is_continuation;

use super::view::{LONGEST_CHARACTER, Reader, Spread, TextRounds, Wanted};

/// Whether ranges shrink. Collective.
pub fn keeps_characters(ctx: &RankContext, spread: &Spread, rounds: TextRounds) -> Result<bool> {
    if spread.files.description.symbol_bytes() > 1 || spread.files.documents.is_some() {
        return Ok(spread.files.description.symbol_bytes() == 1);
    }
    let view = &spread.view(&spread.own_span, Wanted::default())?;
    let check = |worker: &Worker, span| is_utf8(&mut view.text(&worker.budget)?, span);
    ctx.comm.all(!rounds.each_task(ctx, &spread.own_span, check)?.contains(&false))
}

/// Whether the text is UTF-8 from the first character that begins in `span` up to the first
/// character that begins after it.
fn is_utf8(text: &mut Reader, span: Range<u64>) -> Result<bool> {
    let len = text.len();
    let mut boundary = |offset: u64| {
        let most = (len - offset).min(LONGEST_CHARACTER - 1) as usize;
        let bytes = if offset == 0 || most == 0 { &[] } else { &text.at(offset, most)?[..most] };
        Ok::<_, sufflux_em::Error>(
            offset + bytes.iter().take_while(|&&byte| is_continuation(byte)).count() as u64,
        )
    };
    let [mut offset, end] = [boundary(span.start)?, boundary(span.end)?];
    while offset < end {
        let bytes = text.at(offset, (end - offset).min(LONGEST_CHARACTER) as usize)?;
        let bytes = &bytes[..bytes.len().min((end - offset) as usize)];
        match str::from_utf8(bytes).map_or_else(|error| error.valid_up_to(), str::len) {
            0 => return Ok(false),
            valid => offset += valid as u64,
        }
    }
    Ok(true)
}
