//! Writes that wait while the process stands still, on a paused clock.

use std::sync::Arc;
use std::time::Duration;

use modbus_server::*;
use tokio::io::AsyncWriteExt;
use tokio::time::{advance, sleep};

use crate::rig::*;

/// Each write takes 300 ms, and one that is old or revoked is refused.
struct Slow;

impl Units for Slow {
    fn read(&self, unit: u8, table: Table, address: u16, out: &mut [u8]) -> Result<(), Refusal> {
        Counting.read(unit, table, address, out)
    }

    fn write(&self, write: Write) -> Writing {
        Counting.write(write)
    }

    fn write_under(&self, _: Write, _: &Caller, warrant: Warrant) -> Writing {
        Box::pin(async move {
            sleep(Duration::from_millis(300)).await;
            match warrant.may_be_old() || warrant.is_revoked() {
                true => Err(Refusal::new(ExceptionCode::ServerDeviceBusy, "")),
                false => Ok(()),
            }
        })
    }

    fn identity(&self, unit: u8) -> Option<Identity> {
        Counting.identity(unit)
    }

    fn writer_is_alive(&self) {}
}

const WRITE: [u8; 5] = [5, 0, 0, 0xFF, 0];
const BUSY: [u8; 2] = [0x85, 6];

fn serve() -> (Arc<Server>, impl Stream) {
    let (server, (near, far)) = (Server::new(Arc::new(Slow), writable()), tokio::io::duplex(4096));
    let serving = server.clone();
    tokio::spawn(server.clone().supervise());
    tokio::spawn(async move { serving.serve_stream(far, ([127, 0, 0, 1], 1).into()).await });
    (server, near)
}

#[tokio::test(start_paused = true)]
async fn every_write_that_waited_through_a_stall_is_old_and_the_next_is_not() {
    for (phase, stall) in (0..50).flat_map(|step| [700, 1010, 3000].map(|ms| (10 * step, ms))) {
        let (_server, mut client) = serve();
        sleep(Duration::from_millis(1000 + phase)).await;
        // More than one read of the socket takes.
        client.write_all(&framed(7, &WRITE).repeat(50)).await.unwrap();
        advance(Duration::from_millis(stall)).await;
        for _ in 0..50 {
            let expected = if stall > 1000 { &BUSY[..] } else { &WRITE };
            assert_eq!(receive(&mut client).await.unwrap().1, expected, "{phase}, {stall}");
        }
        assert_eq!(ask(&mut client, &WRITE).await.unwrap(), WRITE);
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_that_waits_learns_that_its_client_may_write_no_longer() {
    let (server, mut client) = serve();
    client.write_all(&framed(7, &WRITE)).await.unwrap();
    sleep(Duration::from_millis(100)).await;
    server.set_policy(Policy::default());
    assert_eq!(receive(&mut client).await.unwrap().1, BUSY);
}
