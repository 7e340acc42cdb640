//! Fetching a model's tokenizer from the Hugging Face hub, with the cache and the settings that its
//! Python client has.

use std::{
    env, fs,
    path::PathBuf,
    sync::mpsc::{self, RecvTimeoutError, Sender},
    thread,
    time::{Duration, Instant},
};

use hf_hub::{
    Cache,
    api::{
        Progress,
        sync::{ApiBuilder, ApiError},
    },
};
use sufflux_em::{Error, Event, Result, Watch};

use super::{file::FILE_NAME, mirror::Mirror};
use crate::input::errors::bad_input;

/// The client waits for ever, so it gets a thread, which is given up after such a silence.
const USUAL_PATIENCE: Duration = Duration::from_secs(30);
/// How often the wait looks for a signal.
const TICK: Duration = Duration::from_millis(100);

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

fn cache() -> Option<Cache> {
    let given = path_setting("HF_HUB_CACHE").or_else(|| path_setting("HUGGINGFACE_HUB_CACHE"));
    let folder = given.or_else(|| Some(home()?.join("hub")))?;
    std::path::absolute(folder).ok().map(Cache::new)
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
    let cache = cache().ok_or_else(|| unavailable(name, "there is no cache; set HF_HOME"))?;
    if let Some(path) = cache.model(name.into()).get(FILE_NAME) {
        return Ok(path);
    }
    if is_on("HF_HUB_OFFLINE") {
        return Err(unavailable(name, "it is not in the cache, and HF_HUB_OFFLINE is set"));
    }
    watch.tell(Event::Notice(&format!("fetching the tokenizer of {name} from the hub")));
    let (sender, news) = mpsc::channel();
    let model = name.to_owned();
    let task = move || {
        let result = download(&cache, &model, &SignsOfLife(sender.clone()));
        sender.send(Some(result)).ok();
    };
    thread::Builder::new().spawn(task).map_err(|cause| unavailable(name, cause))?;

    let seconds = setting("HF_HUB_DOWNLOAD_TIMEOUT").and_then(|seconds| seconds.parse().ok());
    let patience = seconds.map_or(USUAL_PATIENCE, Duration::from_secs);
    let mut last_sign = Instant::now();
    while last_sign.elapsed() < patience {
        watch.check()?;
        match news.recv_timeout(TICK) {
            Ok(Some(result)) => return result.map_err(|cause| unavailable(name, describe(cause))),
            Ok(None) => last_sign = Instant::now(),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                return Err(unavailable(name, "the client failed"));
            }
        }
    }
    Err(unavailable(name, format!("no answer came for {} s", patience.as_secs())))
}

fn download(cache: &Cache, name: &str, signs: &SignsOfLife) -> Result<PathBuf, ApiError> {
    let token = token();
    let mut client =
        ApiBuilder::from_cache(cache.clone()).with_token(token.clone()).with_progress(false);
    if let Some(endpoint) = setting("HF_ENDPOINT") {
        client = client.with_endpoint(endpoint.trim_end_matches('/').into());
    }
    let model = client.build()?.model(name.into());
    match model.download_with_progress(FILE_NAME, signs) {
        Err(ApiError::MissingHeader(_)) => {
            let mirror = Mirror { url: &model.url(FILE_NAME), token: token.as_deref() };
            mirror.fetch(cache, name, || signs.give())
        }
        other => other,
    }
}

struct SignsOfLife(Sender<Option<Result<PathBuf, ApiError>>>);

impl SignsOfLife {
    fn give(&self) {
        self.0.send(None).ok();
    }
}

impl Progress for &SignsOfLife {
    fn init(&mut self, _: usize, _: &str) {
        self.give();
    }

    fn update(&mut self, _: usize) {
        self.give();
    }

    fn finish(&mut self) {}
}

fn describe(cause: ApiError) -> String {
    let ApiError::RequestError(error) = &cause else { return cause.to_string() };
    match &**error {
        ureq::Error::Status(status @ (401 | 403), _) => {
            format!("there is no such model, or it takes an HF_TOKEN (status {status})")
        }
        ureq::Error::Status(404, _) => format!("there is no such model with a {FILE_NAME}"),
        other => other.to_string(),
    }
}

fn unavailable(name: &str, cause: impl std::fmt::Display) -> Error {
    bad_input(format!(
        "the tokenizer {name} is no file here, and cannot be fetched from the Hugging Face hub: \
         {cause}; give --tokenizer the path of a {FILE_NAME}"
    ))
}
