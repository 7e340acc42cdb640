//! Checking any tool's array. A lookup fetches the symbol before each suffix, in waves that keep
//! to the limit on scratch. Then the self-check of a build decides.

mod claim;
mod source;

use sufflux_em::{
    Error, ErrorKind, RankContext, Result, Watch,
    comm::{Comm, ProcessRank},
    router::BATCH,
    scratch::Scratch,
};

use self::{
    claim::{Claim, wrong},
    source::Source,
};
use crate::{
    check::{PartialProof, PartialProofs, Row},
    ingest::{Survey, vocabulary},
    options::VerifyOptions,
    rows::{Rows, lookup},
    sys::{Tuning, budget, disks, disks::ScratchNeeds},
    text::{
        Chunks, FileRange, Text, bits, deal,
        table::{ChunkPosition, ChunkTable},
    },
};

/// Dealing out a text of parts takes its pieces and its chunks: so many times its bytes will do.
const DEALT_COPIES: u64 = 4;

/// Succeeds exactly when the array is the text's suffix array. Collective.
pub fn verify(comm: &Comm, options: &VerifyOptions, watch: &Watch) -> Result<()> {
    verify_tuned(comm, options, &Tuning::default(), watch)
}

pub fn verify_tuned(
    comm: &Comm,
    options: &VerifyOptions,
    tuning: &Tuning,
    watch: &Watch,
) -> Result<()> {
    let claim = comm.agree(Claim::of(comm, options))?;
    let decide = |claim: &Claim| comm.agree(run(comm, options, tuning, watch, claim));
    match decide(&claim) {
        Err(first)
            if first.kind() == ErrorKind::Mismatch
                && claim.index.is_none()
                && claim.source.is_some() =>
        {
            let second = comm.agree(Claim::of_index(comm, options, claim.source));
            let keep_first =
                |second: Error| if second.kind() == ErrorKind::Stopped { second } else { first };
            second.and_then(|claim| decide(&claim)).map_err(keep_first)
        }
        verdict => verdict,
    }
}

fn run(
    comm: &Comm,
    options: &VerifyOptions,
    tuning: &Tuning,
    watch: &Watch,
    claim: &Claim,
) -> Result<()> {
    let folders = options.resources.scratch_folders(&options.array, comm.rank())?;
    let described = claim.source.as_ref().zip(claim.index.as_ref()).filter(|_| comm.is_root());
    let source =
        described.map(|(path, index)| Source::find(path, &index.description, &folders[0], watch));
    let source = comm.agree(source.transpose())?;
    let ctx = &budget::stateless_context(comm, watch, &options.resources, tuning, &folders)?;
    let n = claim.text.len / claim.encoding.bytes as u64;
    let chunks = Chunks::new(n, comm.size(), tuning.chunk_bits, ctx.seed);
    let is_in_parts = comm.max((!claim.text.path.is_file()).into())? == 1;
    let dealt = if is_in_parts {
        DEALT_COPIES * Text::top(chunks, 8 * claim.encoding.bytes).bytes()
    } else {
        0
    };
    disks::limit_scratch(
        ctx,
        options.resources.max_scratch,
        &folders,
        &needs(ctx, &chunks, dealt),
        None,
    )?;

    watch.begin("reading the text", 0.05);
    let survey = &Survey::take(ctx, &claim.text.ranges, claim.text.len, claim.encoding)?;
    if let Some(index) = &claim.index {
        comm.on_root(|| match &source {
            Some(source) if !source.gives(ctx, &index.description)? => Err(wrong(
                options,
                "its inputs gave another text; to check it against that, name SA alone",
            )),
            _ => Ok(()),
        })?;
        index.check_text(ctx, survey)?;
        index.check_table(ctx)?;
    }
    let _vocabulary = vocabulary::make_room(ctx, &survey.alphabet)?;
    watch.begin("checking the array", 1.0);
    let checked =
        check_rows(ctx, claim, chunks, survey, is_in_parts).map_err(|error| {
            match error.damaged_file() {
                Some(file) if claim.array.file.path.ends_with(file) => {
                    wrong(options, "it has an entry that is no position")
                }
                _ => error,
            }
        })?;
    let verdict = comm.on_root(|| Ok(checked.verdict(&survey.digest()).map_err(str::to_owned)))?;
    verdict.map(drop).map_err(|fault| wrong(options, &fault))
}

/// With `dealt` bytes for the text.
fn needs(ctx: &RankContext, chunks: &Chunks, dealt: u64) -> ScratchNeeds {
    let mine = chunks.n.div_ceil(ctx.comm.size() as u64);
    // Each wave reads the whole text, so there must not be very many.
    let least = (mine / 8).max(mine.min(2 * chunks.size() as u64) * 20)
        + lookup::waste(ctx.threads(), ctx.share(), 4 * chunks.stripes())
        + dealt;
    ScratchNeeds::known(least, mine)
}

/// The check of all rows, on rank 0. Collective.
fn check_rows(
    ctx: &RankContext,
    claim: &Claim,
    chunks: Chunks,
    survey: &Survey,
    is_in_parts: bool,
) -> Result<PartialProof> {
    let rows = &Rows::open(ctx, claim.array.clone(), claim.scale, claim.array.slices(), &chunks)?;
    let (alphabet, each) = (&survey.alphabet, claim.encoding.bytes);
    // No rank may see all the parts, so the text goes to the owners of its chunks.
    if is_in_parts {
        let text = Text::top(chunks, alphabet.bits());
        let table = deal::at_once(ctx, &claim.text.ranges, alphabet, text)?;
        return check(
            ctx,
            rows,
            &table,
            |spot| bits::get(spot.chunk, spot.offset, text.bits),
            survey,
        );
    }
    let text = FileRange { path: claim.text.path.clone(), origin: 0, span: 0..claim.text.len };
    let table = Befores { text, each, chunks, rank: ctx.comm.rank(), scratch: ctx.scratch.clone() };
    let (of_byte, of_token) = ((each == 1).then(|| alphabet.byte_codes()), alphabet.coder());
    let code = |spot: ChunkPosition| {
        let bytes = &bytemuck::cast_slice::<u64, u8>(spot.chunk)[spot.offset * each..];
        match &of_byte {
            Some(codes) => codes[bytes[0] as usize].into(),
            None => of_token(alphabet.encoding.symbol(&bytes[..each])).into(),
        }
    };
    check(ctx, rows, &table, code, survey)
}

/// For each position, the symbol before it, straight from the text's file.
struct Befores {
    text: FileRange,
    /// The bytes of a symbol.
    each: usize,
    chunks: Chunks,
    rank: ProcessRank,
    scratch: Scratch,
}

impl ChunkTable for Befores {
    fn chunks(&self) -> &Chunks {
        &self.chunks
    }

    fn loaded_words(&self) -> usize {
        self.chunks.size() * self.each / 8
    }

    fn load(&self, slot: u64, into: &mut [u64], _: &mut [u64]) -> Result<()> {
        let span = self.chunks.span(self.chunks.at(self.rank, slot));
        let known = usize::from(span.start == 0) * self.each..span.clone().count() * self.each;
        let reader = self.text.open(self.scratch.traffic())?;
        reader.read(
            span.start.saturating_sub(1) * self.each as u64,
            &mut bytemuck::cast_slice_mut(into)[known],
        )
    }
}

/// `code` gives that of the symbol before a spot of the table.
fn check(
    ctx: &RankContext,
    rows: &Rows,
    table: &impl ChunkTable,
    code: impl Fn(ChunkPosition) -> u64 + Sync,
    survey: &Survey,
) -> Result<PartialProof> {
    let stretches = PartialProofs::default();
    ctx.watch.expect(rows.blocks());
    for blocks in lookup::waves(ctx, rows, 0..rows.blocks())? {
        let answers = lookup::lookup(ctx, (rows, blocks), lookup::all, table, &code)?;
        ctx.run(|worker| {
            let (mut buffer, mut pairs) = (rows.buffer(&worker.budget)?, [Row::default(); BATCH]);
            // A stretch is as large as the alphabet, so it goes on for as long as the blocks do.
            let (mut open, mut end) = (None, 0);
            let close = |open: Option<PartialProof>| {
                open.into_iter().for_each(|stretch| stretches.insert(&survey.digest().key, stretch))
            };
            answers.drain(worker, |block, codes| {
                let (span, positions) = (rows.span(block), rows.read(block, &mut buffer)?);
                if std::mem::replace(&mut end, span.end) != span.start {
                    close(open.take());
                }
                let stretch =
                    open.get_or_insert_with(|| PartialProof::new(&survey.digest(), span.start));
                for (positions, codes) in
                    positions[..span.count()].chunks(BATCH).zip(codes.chunks(BATCH))
                {
                    let both = positions.iter().zip(codes);
                    pairs.iter_mut().zip(both).for_each(|(pair, (&position, &code))| {
                        *pair = Row { position, preceding: code }
                    });
                    stretch.add(&survey.digest(), &pairs[..positions.len()]);
                }
                Ok(())
            })?;
            close(open);
            Ok(())
        })?;
        ctx.scratch.sweep(|name| name != lookup::ANSWERS)?;
    }
    let mut checked = PartialProof::new(&survey.digest(), 0);
    stretches.collect(ctx.comm, &survey.digest().key, &mut checked).map(|()| checked)
}
