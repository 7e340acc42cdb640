//! The maximal matches of all documents in some files, on all cores, in order.
//!
//! The calling thread [reads](reader) the queries into [`tasks`]: a batch of short queries, or a segment
//! of a long query. Other threads search. The [`collector`] shows their results, and itself follows a
//! match that is too long for a task to see its end. [`shares`] divides the memory.

mod collector;
mod options;
mod reader;
mod results;
mod shares;
mod tasks;

use sufflux_dcx::Tuning;
use sufflux_em::{
    Error, ErrorKind, Event, Result, Watch, comm::Comm, files::paths::is_shard, ordered,
};
use sufflux_index::{
    Description,
    query::{MatchFinder, check_min_length},
};

use self::{collector::Collector, reader::TaskReader, shares::Shares, tasks::Searches};
pub use self::{
    options::MatchOptions,
    results::{MatchSummary, Matched, Show},
};
use crate::queries::{QueryFiles, QuerySearch};

pub fn find_matches(
    options: &MatchOptions,
    tuning: &Tuning,
    watch: &Watch,
    show: Show,
) -> Result<MatchSummary> {
    check_min_length(options.min_length)?;
    let scratch = &options.scratch.clone().unwrap_or_else(std::env::temp_dir);
    let description = Description::of(&options.array)?;
    let files = &find_files(options, &description, watch)?;
    let shares = &Shares::divide(options, description, files, tuning)?;
    let query = shares.index.query().both_strands(options.both_strands).limit(options.limit);
    let searches = &Searches {
        index: &shares.index,
        finder: MatchFinder(query.cancel_on(watch.stop_flag())),
        tokenizer: shares.tokenizer.as_ref(),
        min_length: options.min_length,
        segment: shares.segment,
    };
    // This refuses both strands for an index of tokens, even if there is no query.
    searches.finder.matcher()?;
    let reader = TaskReader { files, shares, checks_bases: options.both_strands, scratch, watch };
    let mut collector = Collector::new(searches, show);
    ordered::run(
        shares.threads,
        |push| reader.read_all(push),
        &|task| searches.run(task),
        &mut |outcome| collector.take(outcome?),
    )?;
    Ok(collector.summary)
}

fn find_files(
    options: &MatchOptions,
    description: &Description,
    watch: &Watch,
) -> Result<QueryFiles> {
    if let Some(path) = options.queries.iter().find(|path| is_shard(path)) {
        let path = path.display();
        let message = format!("match is one process, so {path} has no rank; name the files");
        return Err(Error::new(ErrorKind::Usage, message));
    }
    let search = QuerySearch {
        array: &options.array,
        description,
        flags: &options.reading,
        ids: options.ids,
        tokenizer: options.tokenizer.as_deref(),
        memory: options.memory,
        watch,
    };
    let files = search.find(&Comm::solo(), &options.queries)?;
    files.warnings.iter().for_each(|warning| watch.tell(Event::Warning(warning)));
    Ok(files)
}
