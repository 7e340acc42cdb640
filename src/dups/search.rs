//! From the texts to the marks of the corpus, and to what a benchmark's report and summary say.

use sufflux_dcx::{
    repeats::{Hits, MarkScatter, Search, SearchCounts, SearchSizes, Searched},
    text::Chunks,
};
use sufflux_em::{RankContext, Result, clock::Phase, files::audience::Audience};

use super::{
    benchmark::{self, Reporter},
    context::Context,
    normal::{self, NormalText},
    options::{DupsOptions, Role},
    scan::Scan,
    summary::BenchmarkCounts,
    view::Spread,
};

/// The journal's entry of the empty bitmap of a search that has nothing to compare.
const UNMARKED: &str = "covered.0";

const NORMALIZE: Phase = Phase { action: "normalizing the text", ends_at: 0.3 };
const MAP_BACK: Phase = Phase { action: "finding them in the original text", ends_at: 0.65 };
const REPORT: Phase = Phase { action: "writing the report", ends_at: 0.66 };

/// The symbols that are to be removed.
pub struct Marked {
    /// The journal's entry of a bitmap.
    pub entry: String,
    pub benchmark: Option<BenchmarkCounts>,
    pub counts: SearchCounts,
}

/// The sizes of a search in a corpus whose symbols have `symbol_bytes` bytes. It fails if the memory is too small.
/// Collective.
pub fn sizes(ctx: &RankContext, options: &DupsOptions, symbol_bytes: usize) -> Result<SearchSizes> {
    let share = ctx.comm.min(ctx.share() as u64)? as usize;
    ctx.comm.agree(SearchSizes::new(options.min_length, symbol_bytes, options.rule(), share))
}

/// Marks the `originals`, of which the first is the corpus, and writes the report for its `audience`. Collective.
pub fn mark(context: &Context, originals: &[Spread], audience: Audience) -> Result<Marked> {
    let Context { ctx, clock, options, .. } = *context;
    let mut texts = Vec::new();
    if options.normalize {
        clock.begin(ctx, 0, NORMALIZE);
        texts = originals
            .iter()
            .map(|original| NormalText::of(context, original))
            .collect::<Result<_>>()?;
    }
    let normals = &Spread::of_all(context, texts.iter().map(|text| &text.files), originals.len())?;
    let spreads = if options.normalize { normals } else { originals };
    let Searched { bitmap, hits, counts } = search(context, spreads)?;

    let is_benchmark = options.role() == Some(Role::Benchmark);
    let count = || benchmark::count(ctx, &spreads[1..], &bitmap, options.min_length);
    let benchmark = is_benchmark.then(count).transpose()?;
    let mut entry = bitmap;
    if options.normalize {
        clock.begin(ctx, 0, MAP_BACK);
        let needed = if options.report.is_some() { originals } else { &originals[..1] };
        entry = normal::marks_of_originals(context, needed, normals, &texts, &entry)?;
    }
    if let Some(path) = &options.report {
        clock.begin(ctx, 0, REPORT);
        Reporter {
            ctx,
            corpus: &originals[0],
            benchmark: &originals[1..],
            marks: &entry,
            hits: &hits,
        }
        .write(path, audience, context.texts_folder)?;
    }
    Ok(Marked { entry, benchmark, counts })
}

/// Collective.
fn search(context: &Context, spreads: &[Spread]) -> Result<Searched> {
    let Context { ctx, journal, clock, options, tuning, .. } = *context;
    let corpus = &spreads[0].files.description;
    let chunks = spreads[0].chunks;
    if options.min_length > corpus.n {
        return unmarked(context, chunks);
    }
    let sizes = sizes(ctx, options, corpus.symbol_bytes())?;
    let symbols = chunks.n.div_ceil(ctx.comm.size() as u64);
    context.limit_scratch(ctx.scratch.foreign_bytes() + sizes.least_scratch(symbols))?;
    let search = Search {
        ctx,
        journal,
        clock,
        texts: &Scan { ctx, spreads, sizes, numbers_documents: options.report.is_some() },
        chunks,
        corpus_end: corpus.n,
        sizes,
        rule: options.rule(),
        planned_scratch: options
            .resources
            .max_scratch
            .unwrap_or(sizes.usual_scratch(symbols, tuning)),
    };
    search.run()
}

/// The result for a corpus that has no window. Collective.
fn unmarked(Context { ctx, journal, .. }: &Context, chunks: Chunks) -> Result<Searched> {
    journal.step(ctx, UNMARKED, &[], || {
        MarkScatter::create(ctx, chunks)?.store(ctx, UNMARKED, None)
    })?;
    Ok(Searched { bitmap: UNMARKED.into(), hits: Hits::default(), counts: SearchCounts::default() })
}
