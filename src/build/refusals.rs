//! What a build refuses before its long work.

use std::{fs, path::Path};

use sufflux_em::{Error, ErrorKind, Result, Watch, comm::Comm};

use super::options::BuildOptions;
use crate::{
    index::{
        Description, OutputFormat, SOURCES, TOKENIZER,
        documents::NameTable,
        infinigram, side_file,
        write::{OutputOptions, Outputs, StagedFile, refuse_harm},
    },
    input::{InputSearch, Inputs, Reading, Shards},
    sys::paths::folder_of,
};

/// Fails if the array cannot go where it is asked to. Whether it may exist is known only later: an
/// earlier run may have been killed as it finished.
pub fn check_place(output: &OutputOptions) -> Result<()> {
    match output.format {
        OutputFormat::Infinigram => infinigram::check_folder(&output.path),
        _ => refuse_harm(&output.path, [], true),
    }
}

/// Finds the inputs as this rank sees them. Collective.
pub fn find_inputs(
    comm: &Comm,
    watch: &Watch,
    options: &BuildOptions,
    reading: &Reading,
) -> Result<Inputs> {
    for path in &options.request.inputs {
        if let Some(written) = written_within(options, path) {
            let message = format!(
                "{} lies in the input directory {}; choose another place",
                written.display(),
                path.display()
            );
            return Err(Error::new(ErrorKind::Input, message));
        }
    }
    let scratch = &options.request.resources.first_scratch(options.output(), comm.rank());
    let search = InputSearch { reading, shards: Shards::Own(comm.rank()), scratch, watch };
    let inputs = search.find_together(comm, &options.request.inputs)?;
    options.request.check_flags(&inputs)?;
    Ok(inputs)
}

/// Something of the job's own below a directory of inputs, which a later run would take for one.
fn written_within<'a>(options: &'a BuildOptions, input: &Path) -> Option<&'a Path> {
    let directory = fs::canonicalize(input).ok().filter(|path| path.is_dir())?;
    let within =
        |folder: &Path| fs::canonicalize(folder).is_ok_and(|folder| folder.starts_with(&directory));
    let OutputOptions { path, bwt, lcp, .. } = &options.request.output;
    let files = [path].into_iter().chain(bwt).chain(lcp).chain(&options.stats);
    let folders = options.request.resources.scratch.iter().chain(&options.checkpoint);
    files
        .filter(|file| within(folder_of(file)))
        .chain(folders.filter(|folder| within(folder)))
        .next()
        .map(AsRef::as_ref)
}

/// Fails if an output would harm an input or another output, or replace something without leave
/// to. Collective.
pub fn check_outputs(
    comm: &Comm,
    options: &BuildOptions,
    inputs: &Inputs,
    outputs: &Outputs,
    replace: bool,
) -> Result<()> {
    // A folder that is the output may be yet to come.
    let possible = |staged: &&StagedFile| {
        outputs.offsets.is_none()
            || options.output().exists()
            || !staged.path.starts_with(options.output())
    };
    let sources = side_file(options.output(), SOURCES);
    for staged in [&outputs.array].into_iter().chain(outputs.side_files()).filter(possible) {
        // A script that removes an index need not know of this file.
        let is_left_over = staged.path == sources && NameTable::Sources.is_at(&staged.path);
        refuse_harm(&staged.path, inputs.all(), replace || is_left_over)?;
    }
    let description = side_file(options.output(), "json");
    let is_description_ours = Description::is_at(&description);
    refuse_harm(&description, inputs.all(), replace || is_description_ours)?;
    let has_tokenizer = options.request.tokenizer.is_some();
    let tokenizer = has_tokenizer.then(|| side_file(options.output(), TOKENIZER));
    if let Some(path) = &tokenizer {
        refuse_harm(path, inputs.all(), replace || is_description_ours)?;
    }
    if let Some(stats) = options.stats.as_ref().filter(|path| path.is_file()) {
        refuse_harm(stats, inputs.all(), true)?;
    }
    let paths: Vec<_> = outputs
        .all()
        .map(|staged| &staged.path)
        .chain([&description])
        .chain(&tokenizer)
        .chain(&options.stats)
        .collect();
    let place = |path: &Path| Some(fs::canonicalize(folder_of(path)).ok()?.join(path.file_name()?));
    for (index, path) in paths.iter().enumerate() {
        if paths[..index].iter().any(|other| place(path).is_some() && place(other) == place(path)) {
            let message =
                format!("{} is named for two outputs; choose another name", path.display());
            return Err(Error::new(ErrorKind::Usage, message));
        }
    }
    comm.barrier()
}
