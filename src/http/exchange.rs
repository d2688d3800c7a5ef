//! One connection: one request, and its reply.

use std::convert::Infallible;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

use hyper::body::Incoming;
use hyper::header::HOST;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::query::Query;
use super::reply::Reply;
use super::routes::Routes;
use crate::config::HttpConfig;

const MAX_HEAD: usize = 16 << 10;
const TIMEOUT: Duration = Duration::from_secs(10);
/// A trip's frames can be megabytes, and the link slow.
const DOWNLOAD_TIMEOUT: Duration = Duration::from_secs(600);
/// Since 1970, up to the last day of 9999. hyper panics at a time that a date cannot hold.
const LATEST_DATE: Duration = Duration::from_secs(253_402_214_400);
const WRONG_CLOCK: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\n\r\n\
    The gateway's clock is not between 1970 and 9999. Set it.\n";

/// Without `routes`, the client is refused.
pub(super) async fn run(
    mut stream: TcpStream,
    config: Arc<HttpConfig>,
    routes: Option<Arc<Routes>>,
) {
    let is_download = AtomicBool::new(false);
    let service = service_fn(|request| {
        let reply = answer(&request, &config, routes.as_deref());
        is_download.store(reply.is_download, Relaxed);
        std::future::ready(Ok::<_, Infallible>(reply.into_response()))
    });
    let mut exchange = pin!(async {
        let mut builder = http1::Builder::new();
        builder.keep_alive(false).half_close(true).title_case_headers(true).max_buf_size(MAX_HEAD);
        if SystemTime::UNIX_EPOCH.elapsed().is_ok_and(|now| now < LATEST_DATE) {
            // hyper has answered what it cannot parse.
            let _ = builder.serve_connection(TokioIo::new(&mut stream), service).await;
        } else {
            let _ = stream.write_all(WRONG_CLOCK).await;
        }
        let _ = stream.shutdown().await;
        // Closing with input unread would reset the connection before the reply is seen.
        let _ = tokio::io::copy(&mut (&mut stream).take(1 << 20), &mut tokio::io::sink()).await;
    });
    if timeout(TIMEOUT, &mut exchange).await.is_err() && is_download.load(Relaxed) {
        let _ = timeout(DOWNLOAD_TIMEOUT, exchange).await;
    }
}

fn answer(request: &Request<Incoming>, config: &HttpConfig, routes: Option<&Routes>) -> Reply {
    let named = request.headers().get_all(HOST).iter().map(|host| host.to_str().unwrap_or("?"));
    let mut named = named.chain(request.uri().authority().map(|authority| authority.as_str()));
    let is_ours =
        config.hosts.as_ref().is_none_or(|hosts| named.all(|host| is_one_of(host, hosts)));
    match (routes, request.method()) {
        (None, _) => Reply::status(StatusCode::FORBIDDEN),
        _ if !is_ours => {
            Reply::text(StatusCode::FORBIDDEN, "403 Forbidden: that name is not in http.hosts\n")
        }
        (Some(routes), &Method::GET | &Method::HEAD) => {
            routes.get(request.uri().path(), Query(request.uri().query().unwrap_or_default()))
        }
        _ => Reply::status(StatusCode::METHOD_NOT_ALLOWED),
    }
}

/// DNS rebinding needs a name, so an address always passes.
fn is_one_of(host: &str, hosts: &[String]) -> bool {
    let with_port =
        host.rsplit_once(':').filter(|(_, port)| port.bytes().all(|byte| byte.is_ascii_digit()));
    let name = with_port.map_or(host, |(name, _)| name).trim_end_matches('.').to_lowercase();
    name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
        || name == "localhost"
        || hosts.contains(&name)
}
