//! How fast a rank computes, reads and writes, and sends.

use std::{
    fs::{self, Permissions},
    io,
    os::unix::fs::{FileExt, PermissionsExt},
    path::Path,
    time::Instant,
};

use sufflux_corpus::InputFormat;
use sufflux_dcx::{Sampler, Tuning};
use sufflux_em::{
    IoContext, Result, Watch, comm::Comm, files::audience::PRIVATE_FOLDER, scratch::cache,
    sizes::MIB,
};

use super::{
    forecast::{ByResource, Forecast},
    profile::Profile,
};
use crate::{
    ingest::{InputSearch, Request, Shards},
    sys::Resources,
};

/// The trial's text is `TRIAL_COPIES` copies of `TRIAL_BYTES` bytes, so that the build recurses. `TRIAL_BUFFERS` is
/// too little to sort it in memory.
const TRIAL_COPIES: usize = 4;
const TRIAL_BYTES: usize = 3 << 20;
const TRIAL_BUFFERS: usize = 24 << 20;

/// How many blocks of a MiB measure the disk and the network. Each measurement takes about a second.
const DISK_BLOCKS: u64 = 256;
const NETWORK_BLOCKS: u64 = 128;

/// Carries out a build in this process, and returns its seconds.
pub type TrialBuild<'a> = &'a dyn Fn(&Request, &Tuning) -> Result<f64>;

/// Where and how rates are measured.
pub struct Bench<'a> {
    pub resources: &'a Resources,
    pub folder: &'a Path,
    /// The text that the trial's text is to resemble.
    pub like: &'a Profile,
    pub trial: TrialBuild<'a>,
}

impl Bench<'_> {
    /// Measures the rates that are not `given`, on all ranks at once, and takes the slowest. One
    /// process cannot measure a network. Collective.
    pub fn measure_missing(
        &self,
        comm: &Comm,
        watch: &Watch,
        given: ByResource,
    ) -> Result<ByResource> {
        let slowest = |given: Option<f64>, measure: &dyn Fn() -> Result<f64>| {
            if given.is_some() {
                return Ok(given);
            }
            comm.barrier()?;
            watch.check()?;
            comm.min(measure()? as u64).map(|rate| Some(rate as f64))
        };
        let measure_disk = || disk_rate(self.folder).cannot("measure the disk under", self.folder);
        Ok(ByResource {
            cpu: slowest(given.cpu, &|| self.cpu_rate())?,
            disk: slowest(given.disk, &measure_disk)?,
            network: match comm.size() {
                1 => given.network,
                _ => slowest(given.network, &|| network_rate(comm))?,
            },
        })
    }

    /// Times the build of a small text on one thread.
    fn cpu_rate(&self) -> Result<f64> {
        // The trial text is made from the user's text.
        let private = Permissions::from_mode(PRIVATE_FOLDER);
        let folder = tempfile::Builder::new()
            .prefix("sufflux-")
            .permissions(private)
            .tempdir_in(self.folder);
        let folder = folder.cannot("write in", self.folder)?;
        let input = folder.path().join("text");
        fs::write(&input, self.trial_text()).cannot("write", &input)?;

        let resources = Resources {
            threads: 1,
            scratch: Vec::new(),
            max_scratch: None,
            ..self.resources.clone()
        };
        let mut request = Request::new(vec![input], folder.path().join("array"), resources);
        request.reading.format = InputFormat::Raw;
        request.sampler = Some(Sampler::Auto);
        let tuning = &Tuning { buffers: Some(TRIAL_BUFFERS), ..Tuning::default() };

        let search = InputSearch {
            reading: &request.reading,
            shards: Shards::All(1),
            memory: request.resources.memory,
            watch: &Watch::default(),
        };
        let profile = Profile::of_inputs(&request, &search.find(&request.inputs)?, 1)?;
        let work = Forecast::new(&request, tuning, &profile, 1)?.work_bytes;
        Ok(work as f64 / (self.trial)(&request, tuning)?)
    }

    /// Copies of the profile's excerpt, or of random symbols if the excerpt does not suit.
    fn trial_text(&self) -> Vec<u8> {
        let Profile { excerpt, symbol_bytes, symbols, .. } = self.like;
        if *symbol_bytes == 1 && excerpt.len() >= TRIAL_BYTES {
            return excerpt[..TRIAL_BYTES].repeat(TRIAL_COPIES);
        }
        let mut rng = fastrand::Rng::with_seed(0);
        let random: Vec<_> = (0..TRIAL_BYTES).map(|_| rng.u64(..256.min(*symbols)) as u8).collect();
        random.repeat(TRIAL_COPIES)
    }
}

/// Writes a file through to the disk, and reads it back from there.
fn disk_rate(folder: &Path) -> io::Result<f64> {
    let file = tempfile::tempfile_in(folder)?;
    let mut block = vec![0; MIB as usize];
    fastrand::fill(&mut block);
    let start = Instant::now();
    for index in 0..DISK_BLOCKS {
        file.write_all_at(&block, index * MIB)?;
    }
    file.sync_data()?;
    cache::release(&file, 0, DISK_BLOCKS * MIB);
    for index in 0..DISK_BLOCKS {
        file.read_exact_at(&mut block, index * MIB)?;
    }
    Ok((2 * DISK_BLOCKS * MIB) as f64 / start.elapsed().as_secs_f64())
}

/// Has every rank send to every other. The buffers are used again, as in a build: new buffers would cost more in
/// page faults than a fast link does. Collective.
fn network_rate(comm: &Comm) -> Result<f64> {
    let block_words = MIB as usize / size_of::<u64>();
    let send = vec![1; block_words.next_multiple_of(comm.size())];
    let mut recv = send.clone();
    let before = comm.sent().bytes;
    let start = Instant::now();
    for _ in 0..NETWORK_BLOCKS {
        comm.all_to_all_into(&send, &mut recv)?;
    }
    Ok((comm.sent().bytes - before) as f64 / start.elapsed().as_secs_f64())
}
