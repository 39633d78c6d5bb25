//! The HTTP side: who may ask, and for what.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::Router;
use axum::body::Bytes;
use axum::extract::{Path, Request, State};
use axum::http::header::{self, HeaderName, HeaderValue};
use axum::http::{HeaderMap, StatusCode};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use serde::de::DeserializeOwned;

use super::session::{Answer, Session};
use crate::{Error, ErrorKind, Result};

macro_rules! files {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../page/", $name)))),*] };
}

const FILES: [(&str, &str); 19] = files![
    "index.html",
    "page.css",
    "api.js",
    "dom.js",
    "evidence.js",
    "findings.js",
    "layer.js",
    "levels.js",
    "main.js",
    "pane.js",
    "plot.js",
    "reading.js",
    "readout.js",
    "ruler.js",
    "scan.js",
    "slider.js",
    "steering.js",
    "volume.js",
    "whole.js"
];

const HEADERS: [(HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    (header::REFERRER_POLICY, "no-referrer"),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::CACHE_CONTROL, "no-store"),
];

/// Any port will do, since a tunnel may change it. Another name would let a web site reach the page through its own DNS.
fn is_from_page(headers: &HeaderMap) -> bool {
    let Some(host) = headers.get(header::HOST).and_then(|host| host.to_str().ok()) else { return false };
    let name = host.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok()).map_or(host, |(name, _)| name);
    ["127.0.0.1", "localhost", "[::1]"].iter().any(|own| name.eq_ignore_ascii_case(own))
        && headers.get_all(header::ORIGIN).iter().all(|origin| *origin == *format!("http://{host}"))
}

async fn guard(State(token): State<Arc<str>>, request: Request, next: Next) -> Response {
    let given = request.uri().path().split('/').nth(1).unwrap_or_default();
    // Every byte is compared, so that the time gives nothing away.
    let differs = given.bytes().zip(token.bytes()).fold(0, |differs, (a, b)| differs | (a ^ b));
    let mut response = match given.len() == token.len() && differs == 0 && is_from_page(request.headers()) {
        true => next.run(request).await,
        false => (StatusCode::FORBIDDEN, "Open the whole address that `tomogrid view` printed.\n").into_response(),
    };
    response.headers_mut().extend(HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

fn file(name: &str) -> Response {
    let kind = match name.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        _ => "text/html; charset=utf-8",
    };
    let found = FILES.iter().find(|file| file.0 == name);
    found.map_or(StatusCode::NOT_FOUND.into_response(), |file| ([(header::CONTENT_TYPE, kind)], file.1).into_response())
}

fn parsed<T: DeserializeOwned>(body: &[u8]) -> Result<T> {
    serde_json::from_slice(body).map_err(|error| Error::input(format!("the request cannot be read ({error})")))
}

/// Tells the work that the page has stopped waiting for it.
struct Waiting(Arc<AtomicBool>);

impl Drop for Waiting {
    fn drop(&mut self) {
        self.0.store(false, Ordering::Relaxed);
    }
}

fn act(session: &'static Session, name: &str, body: &[u8], is_wanted: &AtomicBool) -> Result<Answer> {
    match name {
        "image" => session.image(parsed(body)?, &|| is_wanted.load(Ordering::Relaxed)).map(Answer::Values),
        "open" => session.open(parsed(body)?),
        "reread" => session.reread(parsed(body)?),
        "fbp" => {
            session.shown.ask_for_fbp();
            Ok(Answer::Done)
        }
        "steer" => session.steer(parsed(body)?),
        "exact" => session.scan().map(|scan| scan.ask_for_exact()).map(|()| Answer::Done),
        "save" => session.save(parsed(body)?),
        "run" => session.run(parsed(body)?),
        "cancel" => {
            session.whole.cancel();
            Ok(Answer::Done)
        }
        _ => Err(Error::input("there is no such request")),
    }
}

async fn post(
    State(session): State<&'static Session>,
    Path((_, name)): Path<(String, String)>,
    body: Bytes,
) -> Response {
    if name == "state" {
        return ([(header::CONTENT_TYPE, "application/json")], session.board.after(parsed(&body).unwrap_or(0)).await)
            .into_response();
    }
    let waiting = Waiting(Arc::new(AtomicBool::new(true)));
    let is_wanted = Arc::clone(&waiting.0);
    match tokio::task::spawn_blocking(move || act(session, &name, &body, &is_wanted)).await {
        Ok(Ok(Answer::Done)) => StatusCode::NO_CONTENT.into_response(),
        Ok(Ok(Answer::Values(values))) => bytemuck::cast_slice::<f32, u8>(&values).to_vec().into_response(),
        Ok(Ok(Answer::InTheWay(what))) => (StatusCode::CONFLICT, what).into_response(),
        Ok(Err(error)) if error.kind() == ErrorKind::Input => {
            (StatusCode::BAD_REQUEST, error.to_string()).into_response()
        }
        Ok(Err(error)) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
        Err(_) => (StatusCode::INTERNAL_SERVER_ERROR, "tomogrid met a bug; the terminal tells more").into_response(),
    }
}

/// Ends only with an error.
pub(super) fn serve(listener: std::net::TcpListener, token: String, session: &'static Session) -> std::io::Result<()> {
    let home = format!("/{token}/");
    let router = Router::new()
        .route("/{token}", get(async move || axum::response::Redirect::to(&home)))
        .route("/{token}/", get(async || file("index.html")))
        .route("/{token}/{name}", get(async |Path((_, name)): Path<(String, String)>| file(&name)).post(post))
        .layer(from_fn_with_state(Arc::from(token), guard))
        .with_state(session);
    listener.set_nonblocking(true)?;
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        // Small answers would otherwise wait for an acknowledgement.
        let listener = axum::serve::ListenerExt::tap_io(tokio::net::TcpListener::from_std(listener)?, |stream| {
            drop(stream.set_nodelay(true))
        });
        axum::serve(listener, router).await
    })
}
