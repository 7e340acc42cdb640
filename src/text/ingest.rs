//! The second pass over the text, which packs it into chunks.

use sufflux_em::{RankContext, Result, scatter::Scatter, scratch::BlockFile};

use super::{
    alphabet::Alphabet, bits, file_range, file_range::FileRange, pieces, pieces::Run, stored::Text,
};

/// Packs the text into its chunks in one go, for a job that cannot resume. Collective.
pub fn ingest(
    ctx: &RankContext,
    portions: &[FileRange],
    alphabet: &Alphabet,
    text: Text,
) -> Result<BlockFile> {
    if let ([whole], 1) = (portions, ctx.comm.size()) {
        pack_chunks(ctx, whole, alphabet, &text, "text")?;
    } else {
        let scatter = pieces::scatter(ctx, "pieces", &text)?;
        send_pieces(ctx, portions, alphabet, &text, &scatter)?;
        pieces::assemble(ctx, &scatter, "text", text)?;
        ctx.scratch.sweep(|name| name != "pieces")?;
    }
    BlockFile::open(&ctx.scratch, "text")
}

/// Sends this rank's portions to the owners of their chunks. Collective.
pub fn send_pieces(
    ctx: &RankContext,
    portions: &[FileRange],
    alphabet: &Alphabet,
    text: &Text,
    pieces: &Scatter,
) -> Result<()> {
    let send = |worker: &sufflux_em::Worker| {
        let words = file_range::block_words(worker.budget.total());
        let mut buffer = worker.budget.reserve("input", words)?;
        let mut packed = worker.budget.reserve("packed input", words + bits::SLACK)?;
        let mut sender = pieces.sender(worker)?;
        file_range::each_block(worker, portions, buffer.cast_mut(), |start, bytes| {
            alphabet.pack(bytes, &mut packed);
            let run = Run {
                packed: &packed,
                indices: 0..bytes.len() / alphabet.encoding.bytes,
                label: 0,
            };
            run.send(text, start / alphabet.encoding.bytes as u64, &mut |piece| {
                sender.push(piece)
            })?;
            sender.poll()
        })?;
        sender.finish()
    };
    ctx.route(send).map(drop)
}

/// For a single rank that has the text in one file: it owns every chunk, and nothing need travel.
pub fn pack_chunks(
    ctx: &RankContext,
    whole: &FileRange,
    alphabet: &Alphabet,
    text: &Text,
    name: &str,
) -> Result<()> {
    let (chunks, each) = (&text.chunks, alphabet.encoding.bytes);
    let shelf = BlockFile::create(&ctx.scratch, name, chunks.count())?;
    ctx.watch.expect(chunks.count());
    ctx.run(|worker| {
        let words = ((1 + chunks.size() + text.overlap()) * each).div_ceil(8);
        let mut buffer = worker.budget.reserve("input", words)?;
        let mut packed = worker.budget.reserve("packed input", words + bits::SLACK)?;
        let reader = whole.open(worker.scratch.traffic())?;
        while let Some(chunk) = worker.claim(chunks.count())? {
            let span = chunks.span(chunk);
            let bytes = &mut buffer.cast_mut()
                [..(1 + (span.end - span.start) as usize + text.overlap()) * each];
            let (from, to) =
                (span.start.saturating_sub(1), chunks.n.min(span.end + text.overlap() as u64));
            let inside =
                (from + 1 - span.start) as usize * each..(to + 1 - span.start) as usize * each;
            let least = &alphabet.encoding.turn(alphabet.symbols()[0]).to_le_bytes()[..each];
            bytes[..each].copy_from_slice(least);
            bytes[inside.end..]
                .chunks_exact_mut(each)
                .for_each(|token| token.copy_from_slice(least));
            reader.read(from * each as u64, &mut bytes[inside])?;
            let len = alphabet.pack(bytes, &mut packed);
            shelf.put(chunk, &packed[..len])?;
            worker.watch.advance(1);
        }
        Ok(())
    })?;
    Ok(())
}
