//! The arguments of `verify`.

use std::path::PathBuf;

use sufflux_corpus::InputFormat;
use sufflux_dcx::Tuning;
use sufflux_em::{Error, ErrorKind, Result};

#[cfg(feature = "cli")]
use super::names::{TEXT_FORMATS, one_of};
use super::{declare::arguments, resources::ResourceArgs};
use crate::{
    api::{host::Host, runner::Runner},
    verify::VerifyOptions,
};

arguments! {
    pub struct VerifyArgs {
        // The command line sets the two paths itself, since it is the first that may be left out.
        #[arg(skip)]
        text: Option<PathBuf>,
        #[arg(skip)]
        array: PathBuf,
        /// What TEXT holds; auto goes by the index, or else takes .u16 and .u32 for tokens
        #[arg(long, value_name = "FORMAT", default_value = "auto", value_parser = one_of(TEXT_FORMATS))]
        input_format: InputFormat,
        #[command(flatten)]
        resources: ResourceArgs,
    }
}

impl VerifyArgs {
    /// Checks the array, and returns the warnings. Collective.
    pub fn run(self, host: &dyn Host, runner: Runner) -> Result<Vec<String>> {
        let Self { text, array, input_format: format, resources } = self;
        if !matches!(
            format,
            InputFormat::Auto | InputFormat::Raw | InputFormat::U16 | InputFormat::U32
        ) {
            let message = format!("the text is read as bytes or as tokens, and not as {format:?}");
            return Err(Error::new(ErrorKind::Usage, message));
        }
        let finished = runner.run(|watch| {
            let options =
                VerifyOptions { text, format, array, resources: resources.resolve(host, watch)? };
            crate::verify::verify(host.comm(), &options, &Tuning::default(), watch)
        })?;
        Ok(finished.warnings)
    }
}
