//! Fetching a model's tokenizer from the Hugging Face hub, with the cache and the settings of the
//! hub's Python client.

use std::{
    env,
    fs::{self, Permissions},
    io::{self, Read, Write},
    os::unix::fs::{PermissionsExt, symlink},
    path::{Path, PathBuf},
    sync::mpsc::{self, RecvTimeoutError},
    thread,
    time::{Duration, Instant},
};

use sufflux_em::{Error, Event, Result, Watch, files::paths::folder_of};

use super::{
    hub_client::{HubClient, is_plain_name},
    scan::FILE_NAME,
};
use crate::errors::bad_input;

const USUAL_ENDPOINT: &str = "https://huggingface.co";
/// The client could wait for ever, so it runs on a thread. That thread is abandoned if no data comes
/// for this long.
const USUAL_TIMEOUT: Duration = Duration::from_secs(30);
/// How often the waiting thread checks whether the run was stopped.
const TICK: Duration = Duration::from_millis(100);

const BLOCK_BYTES: usize = 16 << 10;
/// The mode of a cached file, before the umask. Other users may share the cache.
const FILE_MODE: u32 = 0o666;

fn setting(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}

fn is_on(name: &str) -> bool {
    setting(name).is_some_and(|value| ["1", "ON", "YES", "TRUE"].contains(&&*value.to_uppercase()))
}

fn path_setting(name: &str) -> Option<PathBuf> {
    let path = PathBuf::from(env::var_os(name).filter(|value| !value.is_empty())?);
    let expanded = path.strip_prefix("~").ok().zip(env::home_dir());
    Some(expanded.map_or_else(|| path.clone(), |(rest, home)| home.join(rest)))
}

fn home() -> Option<PathBuf> {
    let caches =
        || path_setting("XDG_CACHE_HOME").or_else(|| Some(env::home_dir()?.join(".cache")));
    path_setting("HF_HOME").or_else(|| Some(caches()?.join("huggingface")))
}

/// The model's folder in the cache.
fn cache_of(model: &str) -> Option<PathBuf> {
    let given = path_setting("HF_HUB_CACHE").or_else(|| path_setting("HUGGINGFACE_HUB_CACHE"));
    let folder = given.or_else(|| Some(home()?.join("hub")))?;
    std::path::absolute(folder.join(format!("models--{}", model.replace('/', "--")))).ok()
}

fn token() -> Option<String> {
    let stored = || {
        let path = path_setting("HF_TOKEN_PATH").or_else(|| Some(home()?.join("token")))?;
        fs::read_to_string(path).ok()
    };
    let token = setting("HF_TOKEN").or_else(stored)?.trim().to_owned();
    (!token.is_empty() && !is_on("HF_HUB_DISABLE_IMPLICIT_TOKEN")).then_some(token)
}

/// Returns the path of the model's file in the cache, after downloading it if need be. A file that is
/// already there is used with no request, so that all runs of a job get the same tokenizer.
pub fn fetch(name: &str, watch: &Watch) -> Result<PathBuf> {
    let cache =
        cache_of(name).ok_or_else(|| unavailable(name, "there is no cache; set HF_HOME"))?;
    if let Some(path) = cached_file(&cache) {
        return Ok(path);
    }
    if is_on("HF_HUB_OFFLINE") {
        return Err(unavailable(name, "it is not in the cache, and HF_HUB_OFFLINE is set"));
    }
    watch.tell(Event::Notice(&format!("fetching the tokenizer of {name} from the hub")));
    let (sender, progress) = mpsc::channel();
    let model = name.to_owned();
    let task = move || {
        let result = download(&cache, &model, &|| drop(sender.send(None)));
        sender.send(Some(result)).ok();
    };
    thread::Builder::new().spawn(task).map_err(|cause| unavailable(name, cause))?;

    let seconds = setting("HF_HUB_DOWNLOAD_TIMEOUT").and_then(|seconds| seconds.parse().ok());
    let timeout = seconds.map_or(USUAL_TIMEOUT, Duration::from_secs);
    let mut last_data = Instant::now();
    while last_data.elapsed() < timeout {
        watch.check()?;
        match progress.recv_timeout(TICK) {
            Ok(Some(result)) => return result.map_err(|cause| unavailable(name, cause)),
            Ok(None) => last_data = Instant::now(),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                return Err(unavailable(name, "the client failed"));
            }
        }
    }
    Err(unavailable(name, format!("no answer came for {} s", timeout.as_secs())))
}

fn cached_file(cache: &Path) -> Option<PathBuf> {
    let commit = fs::read_to_string(cache.join("refs/main")).ok()?;
    let commit = Some(commit.trim()).filter(|commit| is_plain_name(commit))?;
    Some(cache.join("snapshots").join(commit).join(FILE_NAME)).filter(|path| path.is_file())
}

/// Stores the file in the cache as the Python client does. Calls `on_data` whenever bytes arrive.
fn download(cache: &Path, model: &str, on_data: &dyn Fn()) -> io::Result<PathBuf> {
    let endpoint = setting("HF_ENDPOINT").unwrap_or(USUAL_ENDPOINT.into());
    let (version, body) = HubClient::new(&endpoint, model, token())?.get()?;
    let blob = Path::new("blobs").join(&version.etag);
    save(body, &cache.join(&blob), on_data)?;

    let snapshot = cache.join("snapshots").join(&version.commit);
    let path = snapshot.join(FILE_NAME);
    fs::create_dir_all(&snapshot)?;
    match symlink(Path::new("../..").join(blob), &path) {
        Err(cause) if cause.kind() != io::ErrorKind::AlreadyExists => return Err(cause),
        _ => save(version.commit.as_bytes(), &cache.join("refs/main"), on_data)?,
    }
    Ok(path)
}

/// Writes `body` to a temporary file, and renames that to `path` once it is complete.
fn save(mut body: impl Read, path: &Path, on_data: &dyn Fn()) -> io::Result<()> {
    let folder = folder_of(path);
    fs::create_dir_all(folder)?;
    let permissions = Permissions::from_mode(FILE_MODE);
    let mut file = tempfile::Builder::new().permissions(permissions).tempfile_in(folder)?;
    let mut block = [0; BLOCK_BYTES];
    while let len @ 1.. = body.read(&mut block)? {
        file.write_all(&block[..len])?;
        on_data();
    }
    file.as_file().sync_data()?;
    file.persist(path)?;
    Ok(())
}

fn unavailable(name: &str, cause: impl std::fmt::Display) -> Error {
    bad_input(format!(
        "the tokenizer {name} is no file here, and cannot be fetched from the Hugging Face hub: \
         {cause}; give --tokenizer the path of a {FILE_NAME}"
    ))
}
