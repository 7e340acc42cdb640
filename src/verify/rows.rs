//! Giving each row of an array the symbol before its suffix, for the proof.

use sufflux_dcx::{
    array::{
        RowReader,
        lookup::{self, Answers},
    },
    check::{PartialProof, PartialProofs, Row, TextDigest},
    text::{
        Chunks, FileRange, Text, bits, deal,
        table::{ChunkPosition, ChunkTable},
    },
};
use sufflux_em::{RankContext, Result, Worker, comm::ProcessRank, router::BATCH, scratch::Traffic};

use super::claim::Claim;
use crate::ingest::Survey;

/// Builds the proof for all rows, and returns it on rank 0. Collective.
pub fn prove(
    ctx: &RankContext,
    claim: &Claim,
    chunks: Chunks,
    survey: &Survey,
    is_in_parts: bool,
) -> Result<PartialProof> {
    let rows =
        &RowReader::open(ctx, claim.array.clone(), claim.scale, claim.array.slices(), &chunks)?;
    let alphabet = &survey.alphabet;
    let digest = &survey.digest();
    // It may be that no rank sees all parts, so the text is dealt to the owners of its chunks.
    if is_in_parts {
        let bits = alphabet.bits();
        let packed = deal::at_once(ctx, &claim.text.ranges, alphabet, Text::top(chunks, bits))?;
        return prove_with(ctx, rows, digest, &packed, |at| bits::get(at.chunk, at.offset, bits));
    }

    let symbol_bytes = claim.encoding.bytes;
    let table = PrecedingSymbols {
        text: FileRange::whole(&claim.text.path, claim.text.len),
        symbol_bytes,
        chunks,
        owner: ctx.comm.rank(),
        traffic: ctx.scratch.traffic(),
    };
    let byte_codes = (symbol_bytes == 1).then(|| alphabet.byte_codes());
    let token_code = alphabet.coder();
    prove_with(ctx, rows, digest, &table, |at| {
        let bytes = &bytemuck::cast_slice::<u64, u8>(at.chunk)[at.offset * symbol_bytes..];
        match &byte_codes {
            Some(codes) => codes[bytes[0] as usize].into(),
            None => token_code(alphabet.encoding.symbol(&bytes[..symbol_bytes])).into(),
        }
    })
}

/// For each position, the symbol before it, straight from the text's file.
struct PrecedingSymbols<'a> {
    text: FileRange,
    symbol_bytes: usize,
    chunks: Chunks,
    owner: ProcessRank,
    traffic: &'a Traffic,
}

impl ChunkTable for PrecedingSymbols<'_> {
    fn chunks(&self) -> &Chunks {
        &self.chunks
    }

    fn loaded_words(&self) -> usize {
        self.chunks.size() * self.symbol_bytes / 8
    }

    fn load(&self, slot: u64, into: &mut [u64], _: &mut [u64]) -> Result<()> {
        let span = self.chunks.span_at(self.owner, slot);
        let offset = span.start.saturating_sub(1) * self.symbol_bytes as u64;
        // No symbol precedes position 0.
        let known =
            usize::from(span.start == 0) * self.symbol_bytes..span.count() * self.symbol_bytes;
        self.text.open(self.traffic)?.read(offset, &mut bytemuck::cast_slice_mut(into)[known])
    }
}

/// `preceding` gives the code of the symbol before a position of the table.
fn prove_with(
    ctx: &RankContext,
    rows: &RowReader,
    text: &TextDigest,
    table: &impl ChunkTable,
    preceding: impl Fn(ChunkPosition) -> u64 + Sync,
) -> Result<PartialProof> {
    let proofs = PartialProofs::default();
    // Each run of rows that is followed by another rank's rows keeps a proof of its own until the
    // end.
    let slices = Vec::from_iter(rows.slices().map(|slice| slice.rows));
    let gaps = slices.windows(2).filter(|pair| pair[0].end != pair[1].start).count();
    let kept_words = gaps * PartialProof::heap_bytes(text.symbols.len()) / size_of::<u64>();
    let _kept = ctx.budget.lend("the proofs of parts", kept_words)?;
    ctx.watch.expect(lookup::UNITS_OF_A_BLOCK * rows.blocks());
    for wave in lookup::waves(ctx, rows, 0..rows.blocks())? {
        let answers = Answers::fetch(ctx, rows, wave, lookup::every_row, table, &preceding)?;
        ctx.run(|worker| prove_blocks(worker, rows, text, &answers, &proofs))?;
        answers.discard(ctx)?;
    }
    let mut total = PartialProof::new(text, 0);
    proofs.collect(ctx.comm, &text.key, &mut total)?;
    Ok(total)
}

/// Proves the blocks that this worker gets of a wave.
fn prove_blocks(
    worker: &Worker,
    rows: &RowReader,
    text: &TextDigest,
    answers: &Answers,
    proofs: &PartialProofs,
) -> Result<()> {
    let mut buffer = rows.buffer(&worker.budget)?;
    let mut batch = [Row::default(); BATCH];
    // A proof is as large as the alphabet, so one proof is used for as long as the blocks are
    // consecutive.
    let mut open: Option<PartialProof> = None;
    let mut next_row = 0;
    answers.drain(worker, |block, codes| {
        let span = rows.span(block);
        if let Some(proof) = open.take_if(|_| span.start != next_row) {
            proofs.insert(&text.key, proof);
        }
        next_row = span.end;
        let proof = open.get_or_insert_with(|| proofs.begin(text, span.start));
        let positions = &rows.read(block, &mut buffer)?[..span.count()];
        for (positions, codes) in positions.chunks(BATCH).zip(codes.chunks(BATCH)) {
            for ((row, &position), &preceding) in batch.iter_mut().zip(positions).zip(codes) {
                *row = Row { position, preceding };
            }
            proof.add(text, &batch[..positions.len()]);
        }
        Ok(())
    })?;
    if let Some(proof) = open {
        proofs.insert(&text.key, proof);
    }
    Ok(())
}
