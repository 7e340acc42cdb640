//! Fetching a model's tokenizer from the Hugging Face hub, with the cache and the settings that its
//! Python client has.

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
    file::FILE_NAME,
    hub_client::{HubClient, is_plain_name},
};
use crate::errors::bad_input;

const USUAL_ENDPOINT: &str = "https://huggingface.co";
/// The client waits for ever, so it gets a thread, which is given up after such a silence.
const USUAL_PATIENCE: Duration = Duration::from_secs(30);
/// How often the wait looks for a signal.
const TICK: Duration = Duration::from_millis(100);

const BLOCK_BYTES: usize = 16 << 10;
/// Less the umask. Others may share the cache.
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

/// The folder that a model has in the cache.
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

/// The path of the model's file in the cache. One that is there is taken as it is, with no request, so
/// that all runs of a job get the same.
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
    let (sender, news) = mpsc::channel();
    let model = name.to_owned();
    let task = move || {
        let result = download(&cache, &model, &|| drop(sender.send(None)));
        sender.send(Some(result)).ok();
    };
    thread::Builder::new().spawn(task).map_err(|cause| unavailable(name, cause))?;

    let seconds = setting("HF_HUB_DOWNLOAD_TIMEOUT").and_then(|seconds| seconds.parse().ok());
    let patience = seconds.map_or(USUAL_PATIENCE, Duration::from_secs);
    let mut last_sign = Instant::now();
    while last_sign.elapsed() < patience {
        watch.check()?;
        match news.recv_timeout(TICK) {
            Ok(Some(result)) => return result.map_err(|cause| unavailable(name, cause)),
            Ok(None) => last_sign = Instant::now(),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                return Err(unavailable(name, "the client failed"));
            }
        }
    }
    Err(unavailable(name, format!("no answer came for {} s", patience.as_secs())))
}

fn cached_file(cache: &Path) -> Option<PathBuf> {
    let commit = fs::read_to_string(cache.join("refs/main")).ok()?;
    let commit = Some(commit.trim()).filter(|commit| is_plain_name(commit))?;
    Some(cache.join("snapshots").join(commit).join(FILE_NAME)).filter(|path| path.is_file())
}

/// Lays the file out in the cache as the Python client does. It calls `on_data` as bytes come.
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

/// The file gets its name once it is whole.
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
