//! The second pass over the text, which packs it into the chunks of their owners.

use sufflux_em::{RankContext, Result, comm::Comm, scatter::Scatter, scratch::BlockFile};

use super::{
    alphabet::Alphabet,
    bits,
    file_range::{self, FileRange},
    pieces::{self, Substring},
    stored::Text,
    table::PackedText,
};

/// The name of the scatter that `at_once` uses.
const PIECES: &str = "pieces.0";
/// The name of the file of chunks that `at_once` writes.
const TOP_ENTRY: &str = "text.0";
/// The names of both files without their number.
pub const DEAL_STEPS: [&str; 2] = ["pieces", "text"];

/// Deals the text out to its chunks, with no commit on the way. Collective.
pub fn at_once(
    ctx: &RankContext,
    ranges: &[FileRange],
    alphabet: &Alphabet,
    text: Text,
) -> Result<PackedText> {
    if let Some(whole) = only_local_range(ctx.comm, ranges) {
        pack_in_place(ctx, whole, alphabet, &text, TOP_ENTRY)?;
    } else {
        let scatter = pieces::create_scatter(ctx, PIECES, &text)?;
        send_pieces(ctx, ranges, alphabet, &text, &scatter)?;
        pieces::assemble(ctx, &scatter, TOP_ENTRY, text)?;
        ctx.scratch.sweep(|name| name != PIECES)?;
    }
    Ok(PackedText { text, blocks: BlockFile::open(&ctx.scratch, TOP_ENTRY)? })
}

/// The text's only range, if there is just one range and one rank. That rank owns every chunk, so
/// no symbol needs to travel.
pub(crate) fn only_local_range<'a>(comm: &Comm, ranges: &'a [FileRange]) -> Option<&'a FileRange> {
    match ranges {
        [whole] if comm.size() == 1 => Some(whole),
        _ => None,
    }
}

/// Sends this rank's ranges to the owners of their chunks. Collective.
pub(crate) fn send_pieces(
    ctx: &RankContext,
    ranges: &[FileRange],
    alphabet: &Alphabet,
    text: &Text,
    scatter: &Scatter,
) -> Result<()> {
    let symbol_bytes = alphabet.encoding.bytes;
    ctx.route(|worker| {
        let mut buffer = file_range::block_buffer(worker)?;
        let mut packed = worker.budget.reserve("packed input", buffer.len() + bits::SLACK)?;
        let mut sender = scatter.sender(worker)?;
        file_range::each_block(worker, ranges, &mut buffer, |offset, bytes| {
            alphabet.pack(bytes, &mut packed);
            let block =
                Substring { packed: &packed, indices: 0..bytes.len() / symbol_bytes, label: 0 };
            block.send(text, offset / symbol_bytes as u64, &mut |piece| sender.push(piece))?;
            sender.poll()
        })?;
        sender.finish()
    })?;
    Ok(())
}

/// Packs a text into the block file `name`. `whole` is its `only_local_range`.
pub(crate) fn pack_in_place(
    ctx: &RankContext,
    whole: &FileRange,
    alphabet: &Alphabet,
    text: &Text,
    name: &str,
) -> Result<()> {
    let chunks = &text.chunks;
    let symbol_bytes = alphabet.encoding.bytes;
    let block_bytes = |len: usize| (1 + len + text.overlap()) * symbol_bytes;
    let blocks = BlockFile::create(&ctx.scratch, name, chunks.count())?;
    ctx.run(|worker| {
        let words = block_bytes(chunks.size()).div_ceil(8);
        let mut buffer = worker.budget.reserve("input", words)?;
        let mut packed = worker.budget.reserve("packed input", words + bits::SLACK)?;
        let reader = whole.open(worker.scratch.traffic())?;
        while let Some(chunk) = worker.claim(chunks.count())? {
            let span = chunks.span(chunk);
            let bytes = &mut buffer.cast_mut()[..block_bytes((span.end - span.start) as usize)];
            let stored = text.stored_span(chunk);
            let byte_of = |position: u64| (position + 1 - span.start) as usize * symbol_bytes;
            let inside = byte_of(stored.start)..byte_of(stored.end);

            // Both ends of the text are padded with the symbol whose code is 0.
            let padding = alphabet.encoding.reorder(alphabet.symbols()[0]).to_le_bytes();
            let padding = &padding[..symbol_bytes];
            bytes[..symbol_bytes].copy_from_slice(padding);
            for symbol in bytes[inside.end..].chunks_exact_mut(symbol_bytes) {
                symbol.copy_from_slice(padding);
            }

            reader.read(stored.start * symbol_bytes as u64, &mut bytes[inside])?;
            let len = alphabet.pack(bytes, &mut packed);
            blocks.put(chunk, &packed[..len])?;
        }
        Ok(())
    })?;
    Ok(())
}
