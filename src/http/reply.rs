//! A reply, and its body: text in memory, or a file that is sent in pieces.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::pin::Pin;
use std::task::{Context, Poll};

use hyper::body::{Bytes, Frame, SizeHint};
use hyper::header::{self, HeaderValue};
use hyper::{Response, StatusCode};

const TEXT: &str = "text/plain; charset=utf-8";
const PIECE: u64 = 16 << 10;

pub(super) enum Body {
    Text(std::vec::IntoIter<Bytes>),
    File(io::Take<File>),
}

pub(super) struct Reply {
    status: StatusCode,
    content_type: &'static str,
    body: Body,
    /// The page shows that in every view.
    pub(super) is_simulated: bool,
    /// It may take minutes on a slow link.
    pub(super) is_download: bool,
}

impl Reply {
    pub(super) fn ok(content_type: &'static str, body: impl Into<Bytes>) -> Self {
        Self::in_pieces(content_type, [body])
    }

    /// Joining the pieces would hold a long reply in memory twice.
    pub(super) fn in_pieces(
        content_type: &'static str,
        pieces: impl IntoIterator<Item: Into<Bytes>>,
    ) -> Self {
        let pieces = Vec::from_iter(pieces.into_iter().map(Into::into));
        Self {
            status: StatusCode::OK,
            content_type,
            body: Body::Text(pieces.into_iter()),
            is_simulated: false,
            is_download: false,
        }
    }

    pub(super) fn text(status: StatusCode, body: impl Into<Bytes>) -> Self {
        Self { status, ..Self::ok(TEXT, body) }
    }

    pub(super) fn status(status: StatusCode) -> Self {
        Self::text(status, format!("{status}\n"))
    }

    pub(super) fn json(text: impl ToString) -> Self {
        Self::ok("application/json", text.to_string())
    }

    pub(super) fn download(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let size = file.metadata()?.len();
        Ok(Self { body: Body::File(file.take(size)), is_download: true, ..Self::ok(TEXT, "") })
    }

    pub(super) fn into_response(self) -> Response<Body> {
        let mut response = Response::new(self.body);
        *response.status_mut() = self.status;
        let headers = [
            (header::CONTENT_TYPE, self.content_type),
            (header::ALLOW, "GET, HEAD"),
            (header::CACHE_CONTROL, "no-store"),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (
                header::CONTENT_SECURITY_POLICY,
                "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
            ),
        ];
        response
            .headers_mut()
            .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
        if self.is_simulated {
            response.headers_mut().insert("bmsgate-simulated", HeaderValue::from_static("true"));
        }
        response
    }
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let piece = match self.get_mut() {
            Self::Text(text) => text.next(),
            Self::File(file) => {
                let mut piece = Vec::new();
                file.take(PIECE).read_to_end(&mut piece)?;
                (!piece.is_empty()).then(|| piece.into())
            }
        };
        Poll::Ready(piece.map(|piece| Ok(Frame::data(piece))))
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(match self {
            Self::Text(text) => text.as_slice().iter().map(|piece| piece.len() as u64).sum(),
            Self::File(file) => file.limit(),
        })
    }
}
