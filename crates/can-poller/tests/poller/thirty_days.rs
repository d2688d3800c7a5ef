//! Thirty days of random faults. After every step, nothing stale or torn is served, and nothing
//! goes out but queries and the commands that were asked for.

use std::time::Duration;

use can_poller::transport::{Delivery, Event, Trouble};
use can_poller::{BusSettings, Outcome};
use codec::Frame;

use crate::rig::*;

const INTERVAL: Duration = Duration::from_secs(10);
const STALE_AFTER: Duration = Duration::from_secs(35);
const ADDRESSES: [u8; 2] = [1, 2];
/// Tags repeat long after anything that carries one is stale.
const TAGS: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    None,
    Silent,
    Lossy,
    Duplicates,
    Reordered,
    Slow,
    Garbage,
    Twin,
    CableOut,
    QueueFull,
    BusOff,
    Unplugged,
}

#[derive(Clone, Copy, Default)]
struct Sent {
    /// The battery's last frame of this answer.
    at: Duration,
    /// Which frames of it reached the gateway.
    frames: u16,
}

struct Simulation {
    rig: Rig,
    random: fastrand::Rng,
    /// By battery and tag.
    sent: [Vec<Sent>; 2],
    live_checks: u64,
    stale_checks: u64,
}

impl Simulation {
    fn check(&mut self) {
        for (battery, sent) in self.sent.iter().enumerate() {
            let Some(snapshot) = self.rig.live(battery) else {
                self.stale_checks += 1;
                continue;
            };
            self.live_checks += 1;
            let tags = tags(&snapshot);
            let newest =
                tags.iter().flatten().copied().max_by_key(|tag| sent[usize::from(*tag)].at);
            for (frame, tag) in
                tags.iter().enumerate().filter_map(|(frame, tag)| Some((frame, (*tag)?)))
            {
                let now = self.rig.now;
                assert!(
                    now < sent[usize::from(tag)].at + STALE_AFTER,
                    "stale at {now:?}: {tags:?}"
                );
                // An older value may only stand where the newest answer's frame was lost.
                let was_lost =
                    newest.is_some_and(|newest| sent[usize::from(newest)].frames >> frame & 1 == 0);
                assert!(Some(tag) == newest || was_lost, "torn at {now:?}: {tags:?}");
            }
        }
    }

    fn answer(&mut self, battery: usize, tag: u16, fault: Fault) {
        let mut frames: Vec<(u16, Frame)> = (0..).zip(answer(ADDRESSES[battery], tag)).collect();
        match fault {
            Fault::Lossy => frames.retain(|_| self.random.u8(..4) > 0),
            Fault::Duplicates => {
                frames =
                    frames.iter().flat_map(|frame| vec![*frame; self.random.usize(1..3)]).collect()
            }
            Fault::Reordered => self.random.shuffle(&mut frames),
            _ => {}
        }
        let step = ms(if fault == Fault::Slow { 60 } else { 1 });
        let at = self.rig.now + step * frames.len() as u32;
        self.sent[battery][usize::from(tag)] =
            Sent { at, frames: frames.iter().fold(0, |bits, (row, _)| bits | 1 << row) };
        for (_, next) in frames {
            self.rig.wait(step);
            if fault == Fault::Garbage {
                self.rig.event(Event::Frame(
                    Frame::new(next.id(), codec::FrameKind::Data, &[0xEE; 7]).unwrap(),
                ));
            }
            self.rig.event(Event::Frame(next));
            self.check();
        }
    }

    fn command(&mut self, fault: Fault) {
        let (name, byte) = [("wake", "AA"), ("sleep", "55")][self.random.usize(..2)];
        let mut outcome = self.rig.command(1, &[name]);
        let written = self.rig.sent();
        let healthy =
            !matches!(fault, Fault::CableOut | Fault::QueueFull | Fault::BusOff | Fault::Unplugged);
        assert_eq!(outcome.try_recv().unwrap() == Outcome::Sent, healthy, "{fault:?}");
        assert_eq!(
            written,
            Vec::from_iter(healthy.then(|| format!("00008201#{byte}00000000000000")))
        );
    }

    /// Everything written since the last call is a query. True if one of them is the poll.
    fn only_queries(&mut self) -> bool {
        let written = std::mem::take(&mut self.rig.wire.written);
        assert!(
            written.iter().all(|frame| frame.id() == codec::CanId::Extended(0x4200)),
            "{written:?}"
        );
        written.iter().any(|frame| frame.data()[0] == 0)
    }
}

#[test]
fn thirty_days_of_faults_serve_nothing_stale_or_torn_and_send_nothing_unasked() {
    use Fault::*;
    let rig = Rig::new(BusSettings {
        poll_interval: INTERVAL,
        stale_after: STALE_AFTER,
        ..settings("pylontech-hv", &ADDRESSES)
    });
    let sent = [(); 2].map(|()| vec![Sent::default(); 2 * TAGS + 1]);
    let mut simulation = Simulation {
        rig,
        random: fastrand::Rng::with_seed(30),
        sent,
        live_checks: 0,
        stale_checks: 0,
    };
    let faults = [
        None, None, Silent, Lossy, Duplicates, Reordered, Slow, Garbage, Twin, CableOut, QueueFull,
        BusOff, Unplugged,
    ];
    let (mut fault, mut rounds_in_it) = (None, 0);
    for round in 0..30 * 86_400 / INTERVAL.as_secs() as u32 {
        let (rig, start, previous) = (&mut simulation.rig, INTERVAL * round, fault);
        rounds_in_it += 1;
        if simulation.random.u8(..6) == 0 {
            (fault, rounds_in_it) = (faults[simulation.random.usize(..faults.len())], 0);
        }
        rig.wire.result = match fault {
            CableOut | BusOff => Ok(Delivery::Queued),
            QueueFull => Err(Trouble::QueueFull),
            _ => Ok(Delivery::Done),
        };
        if fault == Unplugged {
            rig.bus.closed("unplugged".to_owned());
        }
        rig.until(start);
        if previous == Unplugged && fault != Unplugged {
            rig.bus.opened(start);
            rig.advance();
        }
        rig.until(start + ms(50));
        if fault == BusOff {
            rig.event(Event::Error(Some(Trouble::BusOff)));
        }
        let polled = simulation.only_queries();
        if polled && !matches!(fault, CableOut | BusOff) {
            let tag = 1 + (round as usize % TAGS) as u16;
            simulation.answer(1, tag, None);
            assert_eq!(
                tags(&simulation.rig.live(1).unwrap()),
                [Some(tag); 7],
                "the healthy neighbour"
            );
            if fault != Silent {
                simulation.answer(0, tag, fault);
            }
            if fault == Twin {
                simulation.answer(0, tag + TAGS as u16, None);
            }
            assert!(
                fault != None || rounds_in_it < 4 || simulation.rig.tags() == all(tag),
                "recovery in round {round}"
            );
        }
        for moment in [2000, 5100, 9999] {
            simulation.rig.until(start + ms(moment));
            simulation.check();
            if moment == 2000 && simulation.random.u8(..10) == 0 {
                simulation.command(fault);
            }
        }
        simulation.only_queries();
    }
    let Simulation { live_checks, stale_checks, .. } = simulation;
    assert!(
        live_checks > 1_000_000 && stale_checks > 100_000,
        "{live_checks} live, {stale_checks} stale"
    );
}
