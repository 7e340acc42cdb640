//! What a build says of its inputs and flags before it begins.

use sufflux_em::{Event, Watch};

use crate::{
    input::{Format, InputFormat, Inputs, Name, Reading},
    options::BuildOptions,
    output::{OutputFormat, infinigram},
};

/// Logs what the inputs are read as, and warns of what is allowed but may not be meant.
pub fn advise(watch: &Watch, options: &BuildOptions, reading: &Reading, inputs: &Inputs) {
    inputs.report(reading, watch);
    let mut warnings = Vec::new();
    let is_npy =
        options.output.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("npy"));
    if is_npy && !options.format_given {
        let output = options.output.display();
        warnings.push(format!(
            "{output} gets bare entries, despite its name; give --format npy, or --format sa"
        ));
    }
    if options.format == OutputFormat::Infinigram {
        warnings.extend(infinigram::path_warning(&options.output));
        let is_guess = inputs.format() == Format::Raw && reading.format == InputFormat::Auto;
        if is_guess && Name::of(&inputs.lead.path, reading.rules).extension == "bin" {
            warnings.push(format!(
                "{} is read as bytes; if it holds tokens, give --input-format u16 or u32, and else \
                 --input-format raw",
                inputs.lead.label()
            ));
        }
    }
    warnings.iter().for_each(|warning| watch.tell(Event::Warning(warning)));
}
