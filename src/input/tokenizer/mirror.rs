//! Fetching from a mirror of the hub that tells a file's version only in answer to HEAD. The Python client
//! asks in that way, and the Rust one does not. The file goes into the cache as theirs do.

use std::{
    fs::{self, Permissions},
    io::{self, ErrorKind, Read, Write},
    os::unix::fs::{PermissionsExt, symlink},
    path::{Path, PathBuf},
};

use hf_hub::{Cache, Repo, api::sync::ApiError};
use ureq::{RedirectAuthHeaders, Response};

use super::file::FILE_NAME;

const BLOCK_BYTES: usize = 16 << 10;
/// Less the umask. Others may share the cache.
const FILE_MODE: u32 = 0o666;

pub struct Mirror<'a> {
    /// That of the model's file.
    pub url: &'a str,
    pub token: Option<&'a str>,
}

impl Mirror<'_> {
    /// Returns the file's path in the cache. It calls `on_data` as bytes come.
    pub fn fetch(
        &self,
        cache: &Cache,
        model: &str,
        on_data: impl Fn(),
    ) -> Result<PathBuf, ApiError> {
        let head = self.request("HEAD")?;
        let commit = file_name_in(&head, "x-repo-commit")?;
        let etag = file_name_in(&head, "x-linked-etag").or_else(|_| file_name_in(&head, "etag"))?;
        let folder = cache.path().join(Repo::model(model.into()).folder_name());
        let blobs = folder.join("blobs");
        let snapshot = folder.join("snapshots").join(commit);
        fs::create_dir_all(&blobs)?;
        fs::create_dir_all(&snapshot)?;

        save(self.request("GET")?.into_reader(), &blobs, etag, on_data)?;
        let path = snapshot.join(FILE_NAME);
        match symlink(Path::new("../../blobs").join(etag), &path) {
            Err(cause) if cause.kind() != ErrorKind::AlreadyExists => return Err(cause.into()),
            _ => cache.model(model.into()).create_ref(commit)?,
        }
        Ok(path)
    }

    fn request(&self, method: &str) -> Result<Response, Box<ureq::Error>> {
        let agent = ureq::builder()
            .try_proxy_from_env(true)
            .redirect_auth_headers(RedirectAuthHeaders::SameHost)
            .build();
        // The tag of a compressed answer is not the file's.
        let mut request = agent.request(method, self.url).set("Accept-Encoding", "identity");
        if let Some(token) = self.token {
            request = request.set("Authorization", &format!("Bearer {token}"));
        }
        request.call().map_err(Box::new)
    }
}

/// A header's value, if that can name a file within a folder.
fn file_name_in<'a>(response: &'a Response, header: &'static str) -> Result<&'a str, ApiError> {
    let value = response.header(header).ok_or(ApiError::MissingHeader(header))?;
    let name = value.trim_start_matches("W/").trim_matches('"');
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    if is_plain && !name.is_empty() { Ok(name) } else { Err(ApiError::InvalidHeader(header)) }
}

/// The file gets its name once it is whole.
fn save(mut body: impl Read, folder: &Path, name: &str, on_data: impl Fn()) -> io::Result<()> {
    let permissions = Permissions::from_mode(FILE_MODE);
    let mut file = tempfile::Builder::new().permissions(permissions).tempfile_in(folder)?;
    let mut block = [0; BLOCK_BYTES];
    while let len @ 1.. = body.read(&mut block)? {
        file.write_all(&block[..len])?;
        on_data();
    }
    file.as_file().sync_data()?;
    file.persist(folder.join(name))?;
    Ok(())
}
