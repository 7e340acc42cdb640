//! What a build refuses before its long work.

use std::{fs, io::Read, path::Path};

use serde::{Deserialize, Serialize};
use sufflux_em::{Error, ErrorKind, Event, Result, Watch, comm::Comm};

use crate::{
    options::{BuildOptions, Sampler},
    output::{Description, OutputFormat, Outputs, Staged, refuse_harm, side_file},
    setup::folder_of,
    text::{
        documents::{self, InputFormat, Kind, Reading},
        input::{self, Input, Reach},
    },
};

/// Finds the inputs as this rank sees them. Collective.
pub fn find_inputs(comm: &Comm, watch: &Watch, options: &BuildOptions) -> Result<Vec<Input>> {
    let refuse = |message: String| Err(Error::new(ErrorKind::Input, message));
    let mut inputs = Vec::new();
    for path in &options.inputs {
        let before = inputs.len();
        if let Some(written) = written_within(options, path) {
            return refuse(format!(
                "{} lies in the input directory {}; choose another place",
                written.display(),
                path.display()
            ));
        }
        Input::find_all(path, comm.rank(), &mut inputs)?;
        if inputs.len() == before {
            return refuse(format!("{} is a directory with no files", path.display()));
        }
    }
    input::set_kinds(&mut inputs, options.reading.format)?;
    if options.format == OutputFormat::Infinigram
        && (options.parts || inputs[0].kind.holds_sequences())
    {
        let message = "--format infinigram does not go with --parts, FASTA or FASTQ";
        return Err(Error::new(ErrorKind::Usage, message));
    }

    let len = |input: &Input| if input.reach == Reach::Shared { input.len } else { 0 };
    let shared: Vec<_> = inputs.iter().map(len).collect();
    let on_root = comm.on_root(|| Ok(shared.clone()))?;
    if shared != on_root {
        let index = shared.iter().zip(&on_root).position(|(here, there)| here != there);
        let path = index.map_or(&options.inputs[0], |index| &inputs[index].path).display();
        return refuse(format!(
            "{path} is not the same here as on rank 0; name shards with {{rank}}"
        ));
    }
    if comm.rank() == 0 && options.reading.format == InputFormat::Auto {
        let mut files =
            inputs.iter().filter(|input| input.kind == Kind::RAW && input.reach != Reach::Stream);
        files.find_map(disguise).iter().for_each(|warning| watch.tell(Event::Warning(warning)));
    }
    Ok(inputs)
}

/// Something of the job's own below a directory of inputs, which a later run would take for one.
fn written_within<'a>(options: &'a BuildOptions, input: &Path) -> Option<&'a Path> {
    let directory = fs::canonicalize(input).ok().filter(|path| path.is_dir())?;
    let within =
        |folder: &Path| fs::canonicalize(folder).is_ok_and(|folder| folder.starts_with(&directory));
    let files =
        [&options.output].into_iter().chain(&options.bwt).chain(&options.lcp).chain(&options.stats);
    let folders = options.resources.scratch.iter().chain(&options.checkpoint);
    files
        .filter(|file| within(folder_of(file)))
        .chain(folders.filter(|folder| within(folder)))
        .next()
        .map(AsRef::as_ref)
}

fn disguise(input: &Input) -> Option<String> {
    let mut head = Vec::new();
    fs::File::open(&input.path).ok()?.take(1024).read_to_end(&mut head).ok()?;
    documents::disguise(&input.path, &head)
}

/// Fails if an output would harm an input or another output, or replace something without leave
/// to. Collective.
pub fn check_outputs(
    comm: &Comm,
    options: &BuildOptions,
    inputs: &[Input],
    outputs: &Outputs,
    replace: bool,
) -> Result<()> {
    // A folder that is the output may be yet to come.
    let possible = |staged: &&Staged| {
        outputs.offsets.is_none()
            || options.output.exists()
            || !staged.path.starts_with(&options.output)
    };
    [&outputs.array]
        .into_iter()
        .chain(outputs.side_files())
        .filter(possible)
        .try_for_each(|staged| refuse_harm(&staged.path, inputs, replace))?;
    let description = side_file(&options.output, "json");
    refuse_harm(&description, inputs, replace || Description::is_at(&description))?;
    if let Some(stats) = options.stats.as_ref().filter(|path| path.is_file()) {
        refuse_harm(stats, inputs, true)?;
    }
    let paths: Vec<_> = outputs
        .all()
        .map(|staged| &staged.path)
        .chain([&description])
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

/// The options that shape a job's data. A resumed job keeps those of its first run.
#[derive(Serialize, Deserialize)]
pub struct Settings {
    pub width: Option<usize>,
    pub parts: bool,
    pub sampler: Option<Sampler>,
    pub seed: u64,
    pub chunk_bits: usize,
    #[serde(default)]
    reading: Reading,
    #[serde(default)]
    format: OutputFormat,
    #[serde(default)]
    bwt: bool,
    #[serde(default)]
    lcp: bool,
}

impl Settings {
    pub fn new(options: &BuildOptions, chunk_bits: usize) -> Self {
        let BuildOptions { width, parts, sampler, format, .. } = *options;
        let (seed, reading, bwt) =
            (options.resources.seed, options.reading.clone(), options.bwt.is_some());
        Self {
            width,
            parts,
            sampler,
            seed,
            chunk_bits,
            reading,
            format,
            bwt,
            lcp: options.lcp.is_some(),
        }
    }

    /// Fails if the options ask for other outputs than these settings give.
    pub fn admit(&self, options: &BuildOptions) -> Result<()> {
        let same = [
            ("--format", self.format == options.format),
            ("--width", self.width.unwrap_or(5) == options.width.unwrap_or(5)),
            ("--parts", self.parts == options.parts),
            ("--bwt", self.bwt == options.bwt.is_some()),
            ("--lcp", self.lcp == options.lcp.is_some()),
            ("--input-format", self.reading.format == options.reading.format),
            ("--field", self.reading.field == options.reading.field),
            ("--keep-case", self.reading.keep_case == options.reading.keep_case),
        ];
        let Some((flag, _)) = same.iter().find(|(_, same)| !same) else { return Ok(()) };
        let message =
            format!("{flag} differs from the earlier run's; give it as then, or give --restart");
        Err(Error::new(ErrorKind::State, message))
    }
}
