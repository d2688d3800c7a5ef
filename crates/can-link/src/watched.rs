//! A descriptor that wakes its task when there is input, except while it dozes.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

pub(crate) struct WatchedDescriptor {
    descriptor: Arc<OwnedFd>,
    watcher: Option<AsyncFd<Arc<OwnedFd>>>,
    dozes: bool,
    /// While it dozes: all input has been read, and the next poll is the one that says so.
    is_drained: bool,
}

impl WatchedDescriptor {
    pub(crate) fn new(descriptor: OwnedFd) -> Self {
        Self { descriptor: descriptor.into(), watcher: None, dozes: false, is_drained: false }
    }

    pub(crate) fn descriptor(&self) -> &OwnedFd {
        &self.descriptor
    }

    pub(crate) fn doze(&mut self, on: bool) -> bool {
        (self.dozes, self.is_drained) = (on, on && self.is_drained);
        if on {
            self.watcher = None;
        }
        on
    }

    /// `read` also says whether it has taken all that there was, which saves asking again.
    pub(crate) fn poll_read<T>(
        &mut self,
        cx: &mut Context<'_>,
        mut read: impl FnMut(&OwnedFd) -> io::Result<(T, bool)>,
    ) -> Poll<io::Result<T>> {
        if self.dozes {
            if std::mem::take(&mut self.is_drained) {
                return Poll::Pending;
            }
            return match read(&self.descriptor) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => Poll::Pending,
                result => Poll::Ready(result.map(|(taken, is_all)| {
                    self.is_drained = is_all;
                    taken
                })),
            };
        }
        let watcher = match &mut self.watcher {
            Some(watcher) => watcher,
            #[allow(deprecated, reason = "sound for an OwnedFd, and its successor needs `unsafe`")]
            none => {
                none.insert(AsyncFd::with_interest(self.descriptor.clone(), Interest::READABLE)?)
            }
        };
        loop {
            let mut guard = ready!(watcher.poll_read_ready(cx))?;
            if let Ok(result) = guard.try_io(|_| read(&self.descriptor)) {
                let (taken, is_all) = result?;
                if is_all {
                    guard.clear_ready();
                }
                return Poll::Ready(Ok(taken));
            }
        }
    }
}
