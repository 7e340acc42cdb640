//! The file of `--report`. Each rank in turn reads a batch of its questions, the ranks that have the documents look up
//! their names, and rank 0 writes the lines.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{BufWriter, Read, Write},
    path::Path,
};

use serde::{Deserialize, Serialize};
use sufflux_dcx::repeats::{FirstDocuments, Hits};
use sufflux_em::{
    IoContext, RankContext, Result,
    comm::ProcessRank,
    failpoint,
    files::{DraftFile, audience::Audience, paths::real_path},
};
use sufflux_index::{table::TableKind, write::check_place};

use super::{Question, Questions, first_documents::FirstDocumentTable};
use crate::dups::view::{DocumentReader, Spread, Wanted};

/// The questions in a batch. Their names, and those of their documents, are on the heap.
const BATCH_QUESTIONS: usize = 64;
/// How every report begins, unless it is empty.
const FIRST_BYTES: &[u8] = br#"{"query":"#;

/// A question on its way to rank 0.
#[derive(Serialize, Deserialize)]
struct Entry {
    name: String,
    length: u64,
    found: u64,
    documents: FirstDocuments,
}

#[derive(Serialize)]
struct Line<'a> {
    query: &'a str,
    length: u64,
    found: u64,
    documents: Vec<&'a str>,
}

/// Fails if the report cannot be written at `path`, or would replace anything but a report although it is not
/// `forced` to.
pub fn check_report(path: &Path, forced: bool) -> Result<()> {
    let mut head = Vec::new();
    let is_read = path.is_file()
        && File::open(path).is_ok_and(|file| file.take(1 << 16).read_to_end(&mut head).is_ok());
    let has_key = |key: &str| String::from_utf8_lossy(&head).contains(&format!(r#","{key}":"#));
    let is_report = head.is_empty()
        || head.starts_with(FIRST_BYTES) && has_key("found") && has_key("documents");
    check_place(path, forced || is_read && is_report)?;
    crate::state::stats::check(path)
}

pub struct Reporter<'a> {
    pub ctx: &'a RankContext<'a>,
    pub corpus: &'a Spread<'a>,
    pub benchmark: &'a [Spread<'a>],
    /// The entry of the bitmap.
    pub marks: &'a str,
    pub hits: &'a Hits,
}

impl Reporter<'_> {
    /// Writes the report, which only `audience` may read. `state` is a folder of this job alone. Collective.
    pub fn write(&self, path: &Path, audience: Audience, state: &Path) -> Result<()> {
        let comm = self.ctx.comm;
        let create = || DraftFile::of_job(&real_path(path).cannot("write", path)?, state);
        let draft = comm.agree(comm.is_root().then(create).transpose())?;
        if let Some(draft) = &draft {
            draft.confine(audience)?;
        }
        failpoint("report-begun");
        let mut out = draft.as_ref().map(|draft| BufWriter::new(draft.file()));
        self.each_line(|line| {
            let Some(out) = &mut out else { return Ok(()) };
            serde_json::to_writer(&mut *out, &line).cannot("write", path)?;
            writeln!(out).cannot("write", path)
        })?;
        out.map_or(Ok(()), |mut out| out.flush()).cannot("write", path)?;
        comm.agree(draft.map_or(Ok(()), DraftFile::publish))
    }

    /// Calls `take` on rank 0 with each line. Collective.
    fn each_line(&self, mut take: impl FnMut(Line) -> Result<()>) -> Result<()> {
        let Self { ctx, corpus, benchmark, marks, hits } = *self;
        let comm = ctx.comm;
        let named = Wanted { names: true, ..Wanted::default() };
        let corpus_view = &corpus.view_of_own_documents(named)?.for_lookups();
        for spread in benchmark {
            let view = &spread.view_of_own_documents(Wanted { marks: Some(marks), ..named })?;
            let own = &view.documents;
            let numbered = spread.first_document + own.start..spread.first_document + own.end;
            let mut table = FirstDocumentTable::gather(ctx, hits, numbered)?;
            let mut questions = Questions::open(ctx, view)?;
            let mut documents = DocumentReader::open(corpus_view, &ctx.budget)?;
            let mut next_batch = || {
                let mut batch = Vec::new();
                while batch.len() < BATCH_QUESTIONS
                    && let Some(Question { number, length, found }) = questions.next()?
                {
                    let name = String::from_utf8_lossy(&questions.documents.name(number)?).into();
                    let has_names = corpus.table.kind != TableKind::None;
                    let documents = if has_names {
                        table.get(number - own.start)?
                    } else {
                        FirstDocuments::NONE
                    };
                    batch.push(Entry { name, length, found, documents });
                }
                Ok(batch)
            };
            for rank in ProcessRank::all(comm.size()) {
                while let batch @ [_, ..] = &comm.on_rank(rank, &mut next_batch)?[..] {
                    ctx.watch.check()?;
                    let mut names = BTreeMap::<u64, String>::new();
                    let numbers = batch.iter().flat_map(|entry| entry.documents.iter());
                    for number in numbers.filter(|number| corpus_view.documents.contains(number)) {
                        names.insert(
                            number,
                            String::from_utf8_lossy(&documents.name(number)?).into(),
                        );
                    }
                    let join = |some: BTreeMap<_, _>, more| some.into_iter().chain(more).collect();
                    let Some(names) = comm.reduce(names, join)? else { continue };
                    for Entry { name, length, found, documents } in batch {
                        let documents =
                            documents.iter().map(|number| names[&number].as_str()).collect();
                        take(Line { query: name, length: *length, found: *found, documents })?;
                    }
                }
            }
        }
        Ok(())
    }
}
