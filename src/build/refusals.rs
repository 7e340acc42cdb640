//! What a build refuses before its long work.

use sufflux_corpus::Reading;
use sufflux_em::{Result, Watch, comm::Comm};
use sufflux_index::{
    Description, OutputFormat, SOURCES,
    documents::NameTable,
    infinigram, side_file,
    write::{OutputOptions, Outputs, StagedFile, check_distinct, check_place},
};

use super::options::BuildOptions;
use crate::ingest::{InputSearch, Inputs, Request, Shards, refuse_writing_within};

/// Fails if the array cannot go where it is asked to. Whether it may exist is known only later: an
/// earlier run may have been killed as it finished.
pub fn check_array_place(output: &OutputOptions) -> Result<()> {
    match output.format {
        OutputFormat::Infinigram => infinigram::check_folder(&output.path),
        _ => check_place(&output.path, true),
    }
}

/// Finds the inputs as this rank sees them. Collective.
pub fn find_inputs(
    comm: &Comm,
    watch: &Watch,
    options: &BuildOptions,
    reading: &Reading,
) -> Result<Inputs> {
    let Request { inputs, output: OutputOptions { path, bwt, lcp, .. }, resources, .. } =
        &options.request;
    let files = [path].into_iter().chain(bwt).chain(lcp).chain(&options.stats);
    refuse_writing_within(inputs, files, resources.scratch.iter().chain(&options.checkpoint))?;
    let memory = options.request.resources.memory;
    let search = InputSearch { reading, shards: Shards::own(comm), memory, watch };
    let inputs = search.find_together(comm, &options.request.inputs)?;
    options.request.check_flags(&inputs, reading)?;
    Ok(inputs)
}

/// Fails if an output would harm what the job reads or another output, or would replace a file although `replace`
/// is false. Collective.
pub fn check_outputs(
    comm: &Comm,
    options: &BuildOptions,
    outputs: &Outputs,
    replace: bool,
) -> Result<()> {
    let array = options.output();
    let description = side_file(array, "json");
    let tokenizer = options.tokenizer_copy(comm)?;
    let staged = || [&outputs.array].into_iter().chain(outputs.side_files());
    let small = || [&description].into_iter().chain(&tokenizer);
    let all = || staged().map(|staged| &staged.path).chain(small()).chain(&options.stats);
    options.protected(comm).check(all())?;

    // A folder that is the output may not exist yet.
    let possible = |staged: &&StagedFile| {
        outputs.offsets.is_none() || array.exists() || !staged.path.starts_with(array)
    };
    let sources = side_file(array, SOURCES);
    for staged in staged().filter(possible) {
        // A script that removes an index need not know of this file.
        let is_left_over = staged.path == sources && NameTable::Sources.is_at(&staged.path);
        check_place(&staged.path, replace || is_left_over)?;
    }
    let is_description_ours = Description::is_at(&description);
    small().try_for_each(|path| check_place(path, replace || is_description_ours))?;
    check_distinct(all())?;
    comm.barrier()
}
