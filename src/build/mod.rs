//! A build, from the checks before the long work to the report after it.

use std::{path::PathBuf, time::Instant};

use sufflux_em::{
    Env, Error, ErrorKind, IoContext, Result, Watch, bits_for, comm::Comm, journal::Journal,
};

use crate::{
    dcx::{
        Dcx,
        outlet::Outlet,
        steps::{Clock, Phase, Step},
    },
    options::{BuildOptions, Tuning},
    output::{self, ArrayOutlet, Description, Staged, side_file},
    plan::Planner,
    report::Report,
    setup,
    text::{
        self, Survey, Text,
        input::{Input, Portion, Reach},
    },
};

/// Positions, ranks and a symbol must fit two words.
const LONGEST_TEXT: u64 = 1 << 47;

/// Builds the suffix array. Collective: all ranks return the same error, if any.
pub fn build(comm: &Comm, options: &BuildOptions, watch: &Watch) -> Result<Report> {
    build_tuned(comm, options, &Tuning::default(), watch)
}

pub fn build_tuned(
    comm: &Comm,
    options: &BuildOptions,
    tuning: &Tuning,
    watch: &Watch,
) -> Result<Report> {
    let (start, job) = (Instant::now(), comm.on_root(|| Ok(fastrand::u64(..)))?);
    let array = Staged::new(&options.output, job, options.parts);
    let joined = Staged::new(&side_file(&options.output, "text"), job, options.parts);
    let run = || {
        let inputs = find_inputs(comm, options)?;
        let folders = setup::scratch_folders(&options.resources, &options.output, comm.rank())?;
        let state = tempfile::Builder::new().prefix("sufflux-").tempdir_in(&folders[0]);
        let state = state.cannot("write in the --scratch folder", &folders[0])?;
        let env = &setup::env(comm, watch, &options.resources, tuning, state.path(), &folders)?;
        let (journal, clock) = (Journal::default(), Clock::default());
        let joined = (!is_one_file(&inputs)).then_some(&joined);
        let job =
            Job { env, options, tuning, inputs, folders, array: &array, joined, journal, clock };
        job.run().map(|report| Report { seconds: start.elapsed().as_secs_f64(), ..report })
    };
    // The failure that ended the job matters more than one in clearing up after it.
    comm.agree(run()).inspect_err(|_| drop((array.discard(), joined.discard())))
}

fn is_one_file(inputs: &[Input]) -> bool {
    matches!(inputs, [Input { reach: Reach::Shared, .. }])
}

/// Finds the inputs, and makes sure that no output harms them or anything else. Collective.
fn find_inputs(comm: &Comm, options: &BuildOptions) -> Result<Vec<Input>> {
    let find = |path: &PathBuf| Input::find(path, comm.rank());
    let inputs = options.inputs.iter().map(find).collect::<Result<Vec<_>>>()?;
    output::refuse_harm(&options.output, &inputs, options.force)?;
    output::refuse_harm(&side_file(&options.output, "json"), &inputs, true)?;
    if !is_one_file(&inputs) {
        output::refuse_harm(&side_file(&options.output, "text"), &inputs, options.force)?;
    }
    if let Some(stats) = options.stats.as_ref().filter(|path| path.is_file()) {
        output::refuse_harm(stats, &inputs, true)?;
    }
    let shared: Vec<_> = inputs
        .iter()
        .map(|input| if input.reach == Reach::Shared { input.len } else { 0 })
        .collect();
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

/// The bytes of an entry, for a text of `n` symbols.
fn entry_width(asked: Option<usize>, n: u64) -> Result<usize> {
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

struct Job<'a> {
    env: &'a Env<'a>,
    options: &'a BuildOptions,
    tuning: &'a Tuning,
    inputs: Vec<Input>,
    folders: Vec<PathBuf>,
    array: &'a Staged,
    /// `OUT.text`, if there is to be one.
    joined: Option<&'a Staged>,
    journal: Journal,
    clock: Clock,
}

impl Job<'_> {
    fn run(&self) -> Result<Report> {
        let (env, journal, clock) = (self.env, &self.journal, &self.clock);
        // Before anything is read, a stream counts as empty and the alphabet as the smallest.
        let own = |input: &&Input| input.reach == Reach::Shard || env.comm.rank() == 0;
        let known = env.comm.sum(self.inputs.iter().filter(own).map(|input| input.len).sum())?;
        self.make_room(known, 1, self.joined.is_some())?;
        self.array.create(env.comm)?;

        let (n, portions) = self.portions()?;
        let survey: &Survey = &journal.step(
            env,
            "survey",
            |_| false,
            || {
                clock.begin(env, 0, Phase::Survey);
                text::survey(env, &portions, n)
            },
        )?;
        let (planner, width) = self.make_room(n, survey.alphabet.bits(), false)?;
        let dcx = Dcx { env, journal, planner: &planner, clock };
        let mut outlet = ArrayOutlet::open(env, journal, self.array, survey, width)?;
        if outlet.cursor().row < n {
            let text = self.ingest(&dcx, &portions, survey)?;
            dcx.sort_suffixes(0, &text, &mut outlet)?;
        }

        clock.begin(env, 0, Phase::Finish);
        let primary_row = env.comm.on_root(|| match outlet.checked().fault(survey) {
            None => Ok(outlet.checked().primary_row()),
            Some(fault) => {
                let cause = "the input changed during the build, or memory or a disk is faulty";
                Err(Error::new(
                    ErrorKind::Mismatch,
                    format!("the array failed its self-check, as {fault}: {cause}"),
                ))
            }
        })?;
        self.publish(survey, width, primary_row)?;
        self.report(&dcx, n, width)
    }

    /// Refuses a text that the width or the disks cannot hold, and sets the limit on scratch.
    fn make_room(&self, n: u64, bits: usize, yet_to_join: bool) -> Result<(Planner, usize)> {
        let (env, options, ranks) = (self.env, self.options, self.env.comm.size());
        let width = entry_width(options.width, n)?;
        let share = env.comm.min(env.share() as u64)? as usize;
        let (sampler, chunk_bits, seed) = (options.sampler, self.tuning.chunk_bits, env.seed);
        let planner = Planner { sampler, ranks, share, chunk_bits, seed, n };
        let mine = n.div_ceil(ranks as u64);
        let output = mine * (width as u64 + u64::from(yet_to_join));
        let scratch = (planner.least_scratch(&planner.top(bits)), 8 * mine);
        setup::limit_scratch(
            env,
            &options.resources,
            &self.folders,
            scratch,
            Some((&options.output, output)),
        )?;
        Ok((planner, width))
    }

    /// The text's length, and what this rank reads of it.
    fn portions(&self) -> Result<(u64, Vec<Portion>)> {
        let (env, input) = (self.env, &self.inputs[0]);
        let Some(staged) = self.joined else {
            return Ok((
                input.len,
                vec![Portion::share(&input.path, 0..input.len, env.comm.rank(), env.comm.size())],
            ));
        };
        let joined = self.journal.step(
            env,
            "joined",
            |_| false,
            || {
                self.clock.begin(env, 0, Phase::Copy);
                output::join(env, &self.inputs, staged)
            },
        )?;
        Ok((joined.n, joined.portions(env, staged)))
    }

    /// Packs the text into the chunks of the top level.
    fn ingest(&self, dcx: &Dcx, portions: &[Portion], survey: &Survey) -> Result<Text> {
        let (env, text) = (self.env, dcx.planner.top(survey.alphabet.bits()));
        let ([whole], 1) = (portions, env.comm.size()) else {
            return dcx.deal(0, text, |pieces, _| {
                text::send_pieces(env, portions, &survey.alphabet, &text, pieces)
            });
        };
        let entry = &Step::Text.at(0);
        self.journal.step(
            env,
            entry,
            |_| false,
            || {
                self.clock.begin(env, 0, Phase::Chunk);
                text::pack_chunks(env, whole, &survey.alphabet, &text, entry).map(|()| text)
            },
        )
    }

    /// Gives the outputs their names. The array is the first to go and the last to come, so it
    /// never stands beside another's side files.
    fn publish(&self, survey: &Survey, width: usize, primary_row: Option<u64>) -> Result<()> {
        let (comm, options) = (self.env.comm, self.options);
        let (path, text) = (
            side_file(&options.output, "json"),
            self.joined.map_or(&self.inputs[0].path, |joined| &joined.path),
        );
        let description = Description::new(&path, text, survey, width, primary_row, options.parts)?;
        self.joined.into_iter().chain([self.array]).try_for_each(Staged::sync)?;
        comm.barrier()?;
        self.array.clear(comm)?;
        if let Some(joined) = self.joined {
            joined.clear(comm)?;
            joined.publish(comm)?;
        }
        if options.parts || comm.rank() == 0 {
            description.write(&path)?;
        }
        comm.barrier()?;
        self.array.publish(comm)
    }

    fn report(&self, dcx: &Dcx, n: u64, width: usize) -> Result<Report> {
        let (env, comm, mut levels) = (self.env, self.env.comm, dcx.levels()?);
        let phases = self.clock.finish(env);
        for (depth, phase) in &phases {
            levels.iter_mut().skip(*depth).take(1).for_each(|level| level.seconds += phase.seconds);
        }
        let (read, written) = env.scratch.traffic().totals();
        // Deep levels are too small for chance to even out, and for it to matter.
        let imbalance = levels.first().map_or(1.0, |level| level.imbalance);
        Ok(Report {
            n,
            width,
            ranks: comm.size(),
            threads: comm.max(env.threads() as u64)? as usize,
            seconds: 0.0,
            peak_rss_bytes: comm.max(setup::peak_resident_bytes())?,
            io_read_bytes: comm.sum(read)?,
            io_written_bytes: comm.sum(written)?,
            network_bytes: comm.sum(comm.sent_bytes())?,
            peak_scratch_bytes: comm.sum(env.scratch.peak())?,
            self_check: "passed".into(),
            resumed: false,
            levels,
            imbalance,
            phases: phases.into_iter().map(|(_, phase)| phase).collect(),
        })
    }
}
