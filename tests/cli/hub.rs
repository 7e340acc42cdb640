//! Fetching a tokenizer, from servers that these tests start on the loopback interface.

use std::{
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    sync::mpsc,
};

use crate::support::{
    FAILED, Run, Sandbox,
    files::{TINY_TOKENIZER, json_lines, u16s},
};

const VERSION: &str = "ETag: \"e\"\r\nX-Repo-Commit: c\r\n";

/// Starts a server that answers each request with the status and the headers that `answer` gives, and
/// with a tokenizer as the body. Returns the server's URL, and the requests that it receives.
fn serve(
    answer: impl Fn(&str) -> (u32, String) + Send + 'static,
) -> (String, mpsc::Receiver<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let (sender, requests) = mpsc::channel();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().map(Result::unwrap) {
            let lines = BufReader::new(&stream).lines().map(Result::unwrap);
            let request = Vec::from_iter(lines.take_while(|line| !line.is_empty())).join("\n");
            let (status, headers) = answer(&request);
            let body = if request.starts_with("HEAD") { "" } else { TINY_TOKENIZER };
            sender.send(request).ok();
            let len = TINY_TOKENIZER.len();
            let head = format!("HTTP/1.1 {status} X\r\nConnection: close\r\nContent-Length: {len}");
            write!(stream, "{head}\r\n{headers}\r\n{body}").ok();
        }
    });
    (url, requests)
}

fn with_corpus() -> Sandbox {
    Sandbox::with_file("x.jsonl", &json_lines("text", &["to be"]))
}

fn build<'a>(sandbox: &'a Sandbox, endpoint: &str, model: &str) -> Run<'a> {
    let build = sandbox.sufflux(&format!("build x.jsonl -o array --force --tokenizer {model}"));
    build.env("HF_HUB_CACHE", "a/b/cache").env("HF_ENDPOINT", endpoint).env("HF_TOKEN", "secret")
}

#[test]
fn a_model_is_fetched_once_for_all_ranks_and_runs() {
    let sandbox = with_corpus();
    // A mirror may tell the version only in answer to HEAD.
    for (model, telling, count) in [("hub", "GET", 1), ("mirror", "HEAD", 2)] {
        let version = move |request: &str| if request.starts_with(telling) { VERSION } else { "" };
        let (endpoint, requests) = serve(move |request| (200, version(request).into()));
        for ranks in [3, 1] {
            build(&sandbox, &endpoint, &format!("owner/{model}")).ranks_if_mpi(ranks).succeeds();
            assert_eq!(sandbox.read("array.text"), u16s(&[1, 2, 65535]));
        }
        let requests = Vec::from_iter(requests.try_iter());
        assert_eq!(requests.len(), count, "{requests:?}");
        for request in requests {
            assert!(request.contains(&format!("/owner/{model}/resolve/main/tokenizer.json")));
            assert!(request.contains("Bearer secret"));
        }
        for name in ["blobs/e", "snapshots/c/tokenizer.json"] {
            let cached = sandbox.read(&format!("a/b/cache/models--owner--{model}/{name}"));
            assert_eq!(cached, TINY_TOKENIZER.as_bytes());
        }
    }

    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = &format!("http://{}", silent.local_addr().unwrap());
    for setting in ["HF_HUB_DOWNLOAD_TIMEOUT", "HF_HUB_OFFLINE"] {
        build(&sandbox, endpoint, "owner/other").env(setting, "1").fails(FAILED, "the path of");
    }
}

#[test]
fn the_token_goes_to_the_hub_alone() {
    for scheme in ["http:", ""] {
        let (store, to_store) = serve(|_| (200, String::new()));
        let location = store.replace("http:", scheme);
        let (hub, to_hub) = serve(move |request| match request.contains("/renamed") {
            true => (302, format!("{VERSION}Location: {location}/file\r\n")),
            false => (307, "Location: /renamed\r\n".into()),
        });
        build(&with_corpus(), &hub, "owner/model").succeeds();
        let have_token = |requests: mpsc::Receiver<String>| {
            Vec::from_iter(requests.try_iter().map(|request| request.contains("secret")))
        };
        assert_eq!((have_token(to_hub), have_token(to_store)), (vec![true, true], vec![false]));
    }
}

#[test]
fn no_message_quotes_the_token() {
    let (hub, _) = serve(|_| (401, String::new()));
    for token in ["secret", "secret\u{7F}", "my secret"] {
        let sandbox = with_corpus();
        let outcome = build(&sandbox, &hub, "owner/model")
            .env("HF_TOKEN", token)
            .refuses(FAILED, "owner/model");
        outcome.assert_never_says("secret");
    }
}

#[test]
fn no_name_from_a_server_is_taken_for_a_path() {
    let sandbox = with_corpus();
    let absolute = sandbox.path("escaped").display().to_string();
    for name in ["../../../escaped", "..", &absolute] {
        for headers in
            [VERSION.replace("\"e\"", name), VERSION.replace(": c", &format!(": {name}"))]
        {
            let (hub, _) = serve(move |_| (200, headers.clone()));
            build(&sandbox, &hub, "owner/model").refuses(FAILED, "can name a file");
        }
    }
    let (hub, _) = serve(|_| (302, "Location: /again\r\n".into()));
    build(&sandbox, &hub, "owner/model").refuses(FAILED, "redirects");
}
