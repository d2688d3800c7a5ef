//! What only programs for an earlier release need.

use std::time::Duration;

use codec::{Address, Outgoing};
use tokio::sync::oneshot;

use super::request::{Outcome, Reply, Request};

impl Request {
    /// As [`Self::explained`], with a reply that does not tell the causes apart.
    #[deprecated(since = "0.3.0", note = "use `Request::explained`")]
    pub fn new(
        address: Address,
        commands: String,
        frames: Vec<Outgoing>,
        now: Duration,
    ) -> (Self, oneshot::Receiver<Outcome>) {
        let (mut request, _) = Self::explained(address, commands, frames, now);
        let (reply, outcome) = oneshot::channel();
        request.reply = Reply::Outcome(reply);
        (request, outcome)
    }
}
