//! The HTTP requests for a model's tokenizer. The user's access token is sent only to the hub. A name
//! that a server gives becomes a file's name only if it cannot lead out of the cache.
//!
//! The crate `hf-hub` is not used, because it sends the token along with any redirect, and its later
//! versions depend on two hundred crates.

use std::io::{self, Read};

use ureq::{Agent, Response};
use url::Url;

use super::scan::FILE_NAME;

const MOST_REDIRECTS: usize = 10;
/// The most bytes in a commit's name or an ETag. A SHA-256 in hexadecimal has 64.
const LONGEST_NAME: usize = 128;

/// The names under which the cache stores a download.
pub struct Version {
    pub commit: String,
    pub etag: String,
}

pub struct HubClient {
    agent: Agent,
    /// The URL of the file on the hub.
    url: Url,
    token: Option<String>,
}

/// Whether a name stays within the folder that it is joined to.
pub fn is_plain_name(name: &str) -> bool {
    (1..=LONGEST_NAME).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
}

impl HubClient {
    pub fn new(endpoint: &str, model: &str, token: Option<String>) -> io::Result<Self> {
        // `ureq` would refuse such a header with a message that quotes the token.
        if token.as_ref().is_some_and(|token| !token.bytes().all(|byte| byte.is_ascii_graphic())) {
            return Err(io::Error::other("the token has a space or a character that no token has"));
        }
        let url = format!("{}/{model}/resolve/main/{FILE_NAME}", endpoint.trim_end_matches('/'));
        let url = Url::parse(&url)
            .map_err(|cause| io::Error::other(format!("HF_ENDPOINT is no URL: {cause}")))?;
        let agent = ureq::builder().try_proxy_from_env(true).redirects(0).build();
        Ok(Self { agent, url, token })
    }

    /// Returns the file's version, and a reader of its bytes.
    pub fn get(&self) -> io::Result<(Version, impl Read + use<>)> {
        let (version, response) = self.request("GET")?;
        // Some mirrors tell the version only in answer to HEAD.
        let version = if version.is_some() { version } else { self.request("HEAD")?.0 };
        let cause = "the server names no commit and no ETag that can name a file";
        Ok((version.ok_or_else(|| io::Error::other(cause))?, response.into_reader()))
    }

    /// Follows redirects. Returns the first version that a response names, and the last response.
    fn request(&self, method: &str) -> io::Result<(Option<Version>, Response)> {
        let mut url = self.url.clone();
        let mut version = None;
        for _ in 0..MOST_REDIRECTS {
            // The ETag of a compressed response is not the file's.
            let mut request =
                self.agent.request_url(method, &url).set("Accept-Encoding", "identity");
            // An origin is a scheme, a host and a port.
            if let Some(token) = self.token.as_ref().filter(|_| url.origin() == self.url.origin()) {
                request = request.set("Authorization", &format!("Bearer {token}"));
            }
            let response = request.call().map_err(describe)?;
            version = version.or_else(|| Version::named_by(&response));
            if response.status() < 300 {
                return Ok((version, response));
            }
            let location = response.header("location").and_then(|location| url.join(location).ok());
            url = location.ok_or_else(|| io::Error::other("a redirect leads nowhere"))?;
        }
        Err(io::Error::other("the redirects have no end"))
    }
}

impl Version {
    fn named_by(response: &Response) -> Option<Self> {
        let name_in = |header| {
            let name = response.header(header)?.trim_start_matches("W/").trim_matches('"');
            is_plain_name(name).then(|| name.to_owned())
        };
        let etag = name_in("x-linked-etag").or_else(|| name_in("etag"))?;
        Some(Self { commit: name_in("x-repo-commit")?, etag })
    }
}

/// Describes a failed request. The URL is left out, since it may hold a password or a signature.
fn describe(error: ureq::Error) -> io::Error {
    io::Error::other(match error {
        ureq::Error::Status(status @ (401 | 403), _) => {
            format!("there is no such model, or it takes an HF_TOKEN (status {status})")
        }
        ureq::Error::Status(404, _) => format!("there is no such model with a {FILE_NAME}"),
        ureq::Error::Status(status, _) => format!("the server answers with status {status}"),
        ureq::Error::Transport(transport) => {
            let host = transport.url().and_then(Url::host_str).unwrap_or("the server");
            let cause = std::error::Error::source(&transport).map(|cause| format!(": {cause}"));
            format!("{host}: {}{}", transport.kind(), cause.unwrap_or_default())
        }
    })
}
