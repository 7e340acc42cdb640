//! What a build refuses before its long work.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use sufflux_em::{Error, ErrorKind, Result, bits_for, comm::Comm};

use crate::{
    options::{BuildOptions, Sampler},
    output::{Description, refuse_harm, side_file},
    text::input::{Input, Reach},
};

/// Positions, ranks and a symbol must fit two words.
const LONGEST_TEXT: u64 = 1 << 47;

pub fn is_one_file(inputs: &[Input]) -> bool {
    matches!(inputs, [Input { reach: Reach::Shared, .. }])
}

/// Finds the inputs as this rank sees them. Collective.
pub fn find_inputs(comm: &Comm, options: &BuildOptions) -> Result<Vec<Input>> {
    let find = |path: &PathBuf| Input::find(path, comm.rank());
    let inputs = options.inputs.iter().map(find).collect::<Result<Vec<_>>>()?;
    let len = |input: &Input| if input.reach == Reach::Shared { input.len } else { 0 };
    let shared: Vec<_> = inputs.iter().map(len).collect();
    let on_root = comm.on_root(|| Ok(shared.clone()))?;
    if let Some(index) = shared.iter().zip(&on_root).position(|(here, there)| here != there) {
        let (path, here, there) = (inputs[index].path.display(), shared[index], on_root[index]);
        let message = format!(
            "{path} has {here} bytes here and {there} on rank 0; name shards with {{rank}}"
        );
        return Err(Error::new(ErrorKind::Input, message));
    }
    Ok(inputs)
}

/// Fails if an output would harm an input, or replace something without leave to. Collective.
pub fn check_outputs(
    comm: &Comm,
    options: &BuildOptions,
    inputs: &[Input],
    replace: bool,
) -> Result<()> {
    refuse_harm(&options.output, inputs, replace)?;
    let description = side_file(&options.output, "json");
    refuse_harm(&description, inputs, replace || Description::is_at(&description))?;
    if !is_one_file(inputs) {
        refuse_harm(&side_file(&options.output, "text"), inputs, replace)?;
    }
    if let Some(stats) = options.stats.as_ref().filter(|path| path.is_file()) {
        refuse_harm(stats, inputs, true)?;
    }
    comm.barrier()
}

/// The bytes of an entry, for a text of `n` symbols.
pub fn entry_width(asked: Option<usize>, n: u64) -> Result<usize> {
    let least = bits_for(n.saturating_sub(1)).div_ceil(8);
    let message = match asked {
        _ if n > LONGEST_TEXT => {
            format!("the text has {n} symbols, and the limit is {LONGEST_TEXT}")
        }
        Some(width) if width < least => {
            format!("--width {width} is too small for {n} symbols; the least is {least}")
        }
        _ => return Ok(asked.unwrap_or(least.max(5))),
    };
    Err(Error::new(ErrorKind::Usage, message))
}

/// The options that shape a job's data. A resumed job keeps those of its first run.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Settings {
    pub width: Option<usize>,
    pub parts: bool,
    pub sampler: Option<Sampler>,
    pub seed: u64,
    pub chunk_bits: usize,
}

impl Settings {
    /// Fails if the options ask for another output than these settings give.
    pub fn admit(&self, options: &BuildOptions) -> Result<()> {
        let flag = match self.width.unwrap_or(5) == options.width.unwrap_or(5) {
            false => "--width",
            true if self.parts != options.parts => "--parts",
            true => return Ok(()),
        };
        let message =
            format!("{flag} differs from the earlier run's; give it as then, or give --restart");
        Err(Error::new(ErrorKind::State, message))
    }
}
