//! Checking any tool's array. A lookup fetches the symbol before each suffix, in waves that keep
//! to the limit on scratch. Then the self-check of a build decides.

use sufflux_em::{
    Env, Error, ErrorKind, Result, Watch, comm::Comm, scratch::Scratch, spread::BATCH,
};

use crate::{
    check::{Stretch, Stretches},
    disks::{self, Needs},
    options::{Tuning, VerifyOptions},
    plan::USUAL_SCRATCH,
    rows::{Numbers, Rows, lookup},
    setup,
    text::{
        self, Chunks, Encoding, Sliced, Survey,
        documents::Kind,
        input::{Input, Portion, Reach},
        table::{Spot, Table},
    },
};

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
    comm.agree(run(comm, options, tuning, watch))
}

fn find(path: &std::path::Path) -> Result<Input> {
    let input = Input::find(path, 0)?;
    let message =
        format!("cannot verify {}: it must be a regular file that all ranks see", path.display());
    if input.reach == Reach::Shared {
        Ok(input)
    } else {
        Err(Error::new(ErrorKind::Input, message))
    }
}

fn wrong(options: &VerifyOptions, fault: &str) -> Error {
    let (array, text) = (options.array.display(), options.text.display());
    Error::new(ErrorKind::Mismatch, format!("{array} is not the suffix array of {text}: {fault}"))
}

fn run(comm: &Comm, options: &VerifyOptions, tuning: &Tuning, watch: &Watch) -> Result<()> {
    let (mut text, array) = (find(&options.text)?, find(&options.array)?);
    text.kind = Kind::of(&text.path, options.format);
    text.holds_whole_tokens(text.len)?;
    let encoding = Encoding { bytes: text.kind.bytes, bytewise: false };
    let n = text.len / encoding.bytes as u64;
    let Some(width) = (1..=8).find(|width| array.len == n * width) else {
        return Err(wrong(
            options,
            &format!("{} bytes are not {n} entries of 1 to 8 bytes", array.len),
        ));
    };
    let folders = setup::scratch_folders(&options.resources, &options.array, comm.rank())?;
    let env = &setup::env(comm, watch, &options.resources, tuning, None, &folders)?;
    let mine = n.div_ceil(comm.size() as u64);
    let chunks = Chunks::new(n, comm.size(), tuning.chunk_bits, env.seed);
    // Each wave reads the whole text, so there must not be very many.
    let least = (mine / 8).max(mine.min(2 * chunks.size() as u64) * 20)
        + lookup::waste(env.threads(), env.share(), 4 * chunks.stripes());
    let needs = Needs { least, enough: least, usual: USUAL_SCRATCH * mine, output: None };
    disks::limit_scratch(env, options.resources.max_scratch, &folders, needs)?;

    watch.begin("reading the text", 0.05);
    let share = [Portion::share(&text.path, 0..text.len, comm.rank(), comm.size())];
    let survey = &text::survey(env, &share, text.len, encoding)?;
    let _vocabulary = survey.lend_for_tokens(env)?;
    watch.begin("checking the array", 1.0);
    let width = width as usize;
    let array = Numbers { file: Sliced::open(comm, &array.path, false, width)?, header: 0, width };
    let (slices, text) =
        (array.slices(), Portion { path: text.path, origin: 0, span: 0..text.len });
    let table = &Befores {
        text,
        each: encoding.bytes,
        chunks,
        rank: comm.rank(),
        scratch: env.scratch.clone(),
    };
    let checked = Rows::open(env, array, 1, slices, &chunks)
        .and_then(|rows| check(env, &rows, table, survey));
    let checked = checked.map_err(|error| match error.damaged_file() {
        Some(file) if options.array.ends_with(file) => {
            wrong(options, "it has an entry past the end")
        }
        _ => error,
    })?;
    let fault = comm.on_root(|| Ok(checked.fault(survey).map(str::to_owned)))?;
    fault.map_or(Ok(()), |fault| Err(wrong(options, &fault)))
}

/// For each position, the symbol before it, straight from the text's file.
struct Befores {
    text: Portion,
    /// The bytes of a symbol.
    each: usize,
    chunks: Chunks,
    rank: usize,
    scratch: Scratch,
}

impl Table for Befores {
    fn chunks(&self) -> &Chunks {
        &self.chunks
    }

    fn words(&self) -> (usize, usize) {
        (self.chunks.size() * self.each / 8, 0)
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

/// The check of all rows, on rank 0. Collective.
fn check(env: &Env, rows: &Rows, table: &Befores, survey: &Survey) -> Result<Stretch> {
    let (alphabet, each, stretches) = (&survey.alphabet, table.each, Stretches::default());
    let (of_byte, of_token) = ((each == 1).then(|| alphabet.byte_codes()), alphabet.coder());
    let code = |spot: Spot| {
        let bytes = &bytemuck::cast_slice::<u64, u8>(spot.chunk)[spot.offset * each..];
        match &of_byte {
            Some(codes) => codes[bytes[0] as usize].into(),
            None => of_token(alphabet.encoding.symbol(&bytes[..each])).into(),
        }
    };
    env.watch.expect(rows.blocks());
    for blocks in lookup::waves(env, rows, 0..rows.blocks())? {
        let answers = lookup::lookup(env, (rows, blocks), lookup::all, table, code)?;
        env.run(|worker| {
            let (mut buffer, mut pairs) = (rows.buffer(&worker.budget)?, [[0; 2]; BATCH]);
            // A stretch is as large as the alphabet, so it goes on for as long as the blocks do.
            let (mut open, mut end) = (None, 0);
            let close = |open: Option<Stretch>| {
                open.into_iter().for_each(|stretch| stretches.insert(&survey.key, stretch))
            };
            answers.drain(worker, |block, codes| {
                let (span, positions) = (rows.span(block), rows.read(block, &mut buffer)?);
                if std::mem::replace(&mut end, span.end) != span.start {
                    close(open.take());
                }
                let stretch = open.get_or_insert_with(|| Stretch::new(survey, span.start));
                for (positions, codes) in
                    positions[..span.count()].chunks(BATCH).zip(codes.chunks(BATCH))
                {
                    let both = positions.iter().zip(codes);
                    pairs
                        .iter_mut()
                        .zip(both)
                        .for_each(|(pair, (&position, &code))| *pair = [position, code]);
                    stretch.add(survey, pairs[..positions.len()].as_flattened());
                }
                Ok(())
            })?;
            close(open);
            Ok(())
        })?;
        env.scratch.sweep(|_| false)?;
    }
    let mut checked = Stretch::new(survey, 0);
    stretches.collect(env.comm, &survey.key, &mut checked).map(|()| checked)
}
