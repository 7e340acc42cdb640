//! Writing the table and the metadata for an output shard, whose documents are shorter than the
//! input's.

use std::{fs, path::Path};

use sufflux_em::{Result, unreadable};
use unit_prefix::NumberPrefix;

use super::{ends::Ends, tool::Tool};
use crate::{
    errors::bad_input,
    write::{Bound, Bounds, Coding, Encoder, Put},
};

/// Fails if datatrove has saved a loss mask beside `tokens`. The mask has a byte for each token,
/// and would be out of step with the output.
pub fn check_writable(tokens: &Path) -> Result<()> {
    let mask = tokens.with_extension("ds.loss");
    if !mask.exists() {
        return Ok(());
    }
    let (mask, tokens) = (mask.display(), tokens.display());
    Err(bad_input(format!(
        "{mask} has a byte for each token of {tokens}, and cannot be cut with them; move it away to write the \
         tokens alone"
    )))
}

/// For each of the input's documents, passes `visit` its end in the output, or `None` if it is left
/// out.
fn each_end(bounds: Bounds, mut visit: impl FnMut(Option<u64>) -> Result<()>) -> Result<()> {
    let mut end = 0;
    bounds(&mut |bound| match bound {
        Bound::Sequence(tokens) => {
            end += u64::from(tokens);
            Ok(())
        }
        Bound::Document => visit(Some(end)),
        Bound::LeftOut => visit(None),
    })
}

/// Writes the table for the output shard of the file `tokens`.
pub fn write_table(tool: Tool, tokens: &Path, bounds: Bounds, out: Put) -> Result<()> {
    if tool == Tool::Datatrove {
        return each_end(bounds, |end| end.map_or(Ok(()), |end| out(&end.to_le_bytes())));
    }
    let mut rows = Ends::open(tool, tokens, 0)?;
    let mut table = Encoder::for_file(Coding::Gzip, out)?;
    let mut start = 0;
    each_end(bounds, |end| {
        rows.next()?;
        let Some(end) = end else { return Ok(()) };
        table.put(format!("{},{end}", std::mem::replace(&mut start, end)).as_bytes())?;
        table.put(rows.rest_of_row())
    })?;
    table.finish().map(drop)
}

/// Writes datatrove's `metadata` with the output's number of tokens. Its lines are the tokenizer,
/// the number of tokens, and that number rounded for a person to read.
pub fn write_metadata(metadata: &Path, bounds: Bounds, out: Put) -> Result<()> {
    let old = fs::read_to_string(metadata).map_err(|cause| unreadable(metadata, cause))?;
    let mut count = 0;
    each_end(bounds, |end| {
        count = end.unwrap_or(count);
        Ok(())
    })?;
    let rounded = match NumberPrefix::decimal(count as f64) {
        NumberPrefix::Standalone(count) => format!("{count} T"),
        NumberPrefix::Prefixed(prefix, count) => format!("{count:.2} {prefix}T"),
    };
    out(format!("{}\n{count}\n{rounded}", old.lines().next().unwrap_or_default()).as_bytes())
}
